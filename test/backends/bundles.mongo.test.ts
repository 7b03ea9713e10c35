import { expect, test } from '@jest/globals';
import mongoose from 'mongoose';
import { Ids } from '../../src/foundation/ids.js';
import { MongoBackend } from '../../src/index.js';
import { describeBackends, STRICT_API } from '../support/backends.js';
import { instancesOn, range, recorder, recordingLogger } from '../support/instances.js';
import { gate, sleep, until } from '../support/waiting.js';

const BUNDLES = { size: { $exists: true } };

/** For a server that refuses to scan a collection. */
const BY_ID = { hint: { _id: 1 } };

describeBackends(
  'bundles',
  (storage) => {
    const { newDeeme, newWorker } = instancesOn(storage);
    const rows = storage.db.collection('deeme_jobs');
    const countRows = (filter) => rows.countDocuments(filter, BY_ID);

    /** Holds the first bundle as a process does that died while it unpacked it. A rival may be unable to kill it. */
    async function abandonUnpacking({ canBeKilled }) {
      const serverApi = globalThis.STRICT && STRICT_API;
      const client = storage.own(new mongoose.mongo.MongoClient(storage.uri, { serverApi }));
      const [session, rows] = [client.startSession(), client.db().collection('deeme_jobs')];
      const unpacker = canBeKilled ? session.id.id : new mongoose.mongo.UUID();
      const { _id } = await rows.findOneAndUpdate(
        BUNDLES,
        { $set: { loose: new Date(Date.now() - 900), unpacker } },
        BY_ID,
      );
      session.startTransaction();
      await rows.deleteOne({ _id }, { session });
      return storage.own({ close: () => session.endSession() });
    }

    test('jobs that are added together, and claimed together, never get a row each', async () => {
      const worker = newWorker({ pollInterval: '1h' });
      const jobs = await Promise.all([worker.addMany('q', range(500)), worker.addMany('q', range(500))]);
      await worker.work('q', (n) => 2 * n, { concurrency: 2000 });
      await worker.drain();
      expect(await rows.countDocuments()).toBeLessThan(50);
      expect(await Promise.all(jobs[1].map((job) => job.result()))).toEqual(range(500).map((n) => 2 * n));
    });

    test.each([
      ['few', 31, {}],
      ['keyed', 50, (n) => ({ key: n })],
      ['named', 50, (id) => ({ id })],
      ['delayed', 50, { delay: '1h' }],
      ['overdue', 50, (n) => ({ runAt: new Date(n) })],
      ['of many priorities', 50, (priority) => ({ priority })],
    ])('jobs that are %s get a row each', async (_, count, options) => {
      await newWorker().addMany('q', range(count), options);
      expect(await countRows({ payload: { $exists: true } })).toBe(count);
    });

    test('any text comes back as it was stored, also the one that joins the texts of a bundle', async () => {
      const backend = storage.own(storage.backend());
      await backend.open();
      const [ids, now] = [new Ids(), backend.now()];
      const common = { queue: 'q', priority: 0, createdAt: now, dueAt: now, mayExist: false, payload: 'é😀' };
      for (const odd of [{ payload: '' }, { payload: 'a\x1fb' }, { extras: 'x' }, { extras: '' }, { extras: '\x1f' }]) {
        const jobs = range(40).map((n) => ({ ...common, id: ids.next(), ...(n === 3 && odd) }));
        await backend.jobs.add(jobs);
        const texts = ({ payload, extras }) => [payload, extras];
        expect((await backend.jobs.get(jobs)).map(texts)).toEqual(jobs.map(texts));
      }
      expect(await countRows(BUNDLES)).toBe(2);
    });

    test('one at a time, they run by priority and then in the order of adding, between single jobs', async () => {
      const worker = newWorker();
      const seen = [];
      for (const [data, priority] of [
        [['first'], 0],
        [range(250), 0],
        [['last'], 0],
        [range(40).map(String), 1],
      ]) {
        await worker.addMany('q', data, { priority });
        await sleep(3);
      }
      await worker.work('q', (data) => void seen.push(data), { concurrency: 1 });
      await worker.drain();
      expect(seen).toEqual([...range(40).map(String), 'first', ...range(250), 'last']);
    });

    test('the last few of a long addMany are bundled like the others, so they do not overtake them', async () => {
      await newWorker().addMany('q', range(1020));
      expect(await countRows({ payload: { $exists: true } })).toBe(0);
    });

    test("a transaction's jobs keep the order of their calls", async () => {
      const deeme = newDeeme();
      const { worker } = deeme;
      await deeme.transaction(() => Promise.all([worker.addMany('q', range(40)), worker.add('q', 40)]));
      expect((await worker.dequeueAll('q')).map(({ data }) => data)).toEqual(range(41));
    });

    test('those that a worker has not begun go back whole when it closes, and wake another', async () => {
      const [worker, other] = [newWorker({ pollInterval: '1h' }), newWorker({ pollInterval: '1h' })];
      await worker.addMany('q', range(300));
      expect(await worker.dequeueAll('q')).toHaveLength(300);
      const attempts = [];
      await other.work('q', (_, job) => void attempts.push(job.attempt), { concurrency: 300 });
      await other.drain();
      await worker.close();
      await until(() => attempts.length === 300);
      expect([attempts, await countRows({ payload: { $exists: true } })]).toEqual([range(300).fill(1), 0]);
    });

    test('a slow worker unpacks only what it is about to run', async () => {
      const worker = newWorker();
      await worker.addMany('q', range(1000));
      await worker.dequeue('q');
      expect(await countRows({ payload: { $exists: true } })).toBeLessThanOrEqual(100);
      expect(await worker.jobs('q')).toBe(999);
    });

    test('rivals that pull from one bundle each get a job, and no job twice', async () => {
      const workers = range(4).map(() => newWorker());
      await workers[0].addMany('q', range(40));
      const pulled = await Promise.all(workers.flatMap((worker) => range(10).map(() => worker.dequeue('q'))));
      expect(pulled.map((job) => job?.data).sort((a, b) => a - b)).toEqual(range(40));
    });

    test('rivals run each job once, while others cancel some and none is kept', async () => {
      const seen = [];
      const adder = newWorker();
      const workers = [1, 10, 300, 300].map((concurrency) => [newWorker({ retention: 0 }), concurrency]);
      const jobs = await adder.addMany('q', range(4000));
      const doomed = jobs.filter(({ data }) => data % 130 === 0);
      const started = workers.map(([worker, concurrency]) =>
        worker.work('q', (n) => void seen.push(n), { concurrency }),
      );
      for (const job of doomed) await job.cancel();
      await Promise.all(started);
      await until(async () => (await rows.countDocuments({ lane: /^(ready|running):q$/ })) === 0);
      expect(new Set(seen).size).toBe(seen.length);
      const cancelled = doomed.filter(({ state }) => state === 'cancelled').map(({ data }) => data);
      expect(new Set([...seen, ...cancelled]).size).toBe(4000);
    });

    test('a generated id that is given again is a repeat, in a transaction too', async () => {
      const deeme = newDeeme();
      const ids = [];
      await deeme.on('x', ({ id }) => void ids.push(id), { name: 'n', context: true, concurrency: 100 });
      await Promise.all(range(50).map(() => deeme.emit('x')));
      await deeme.drain();
      await deeme.with({ id: ids[7] }).emit('x');
      const [job] = await deeme.worker.addMany('q', range(50));
      expect(await rows.countDocuments({ lane: 'ready:q', ...BUNDLES })).toBeGreaterThan(0);
      const again = () => deeme.worker.add('q', 0, { id: job.id });
      expect([(await again()).created, (await deeme.transaction(again)).created]).toEqual([false, false]);
      await deeme.drain();
      expect([ids.length, await deeme.worker.jobs('q')]).toEqual([50, 50]);
    });

    test("a removed binding's deliveries go, and those of its neighbour stay", async () => {
      const deeme = newDeeme();
      const [removed] = await Promise.all(['a', 'b'].map((event) => deeme.on(event, 'handler')));
      for (const event of ['a', 'b']) await Promise.all(range(50).map(() => deeme.emit(event, event)));
      expect(await countRows(BUNDLES)).toBeGreaterThan(1);
      await removed.unsubscribe();
      const handler = recorder();
      await deeme.define('handler', handler);
      await deeme.drain();
      expect(handler.calls).toEqual(range(50).map(() => ['b']));
    });

    test('one slow job does not keep the others of its bundle past their retention', async () => {
      const worker = newWorker({ retention: 20 });
      const slow = gate();
      const jobs = await worker.addMany('q', range(50));
      await worker.work('q', (n) => (n === 0 ? slow.opened : n), { concurrency: 100 });
      await until(async () => !(await worker.job('q', jobs[1].id)));
      expect(await worker.job('q', jobs[0].id)).toMatchObject({ state: 'running' });
      slow.open();
    });

    test('each job is counted at the time of its own end', async () => {
      const backend = storage.own(storage.backend());
      await newWorker({ backend }).addMany('q', range(40));
      const { jobs } = await backend.jobs.claim({ queue: 'q', limit: 40, token: 't', lease: 60_000, maxBytes: 1000 });
      const finish = async (some) => {
        const outcome = { kind: 'done', retention: 60_000 };
        await backend.jobs.settle(some.map(({ id }) => ({ queue: 'q', id, token: 't', outcome })));
        await sleep(5);
      };
      await finish(jobs.slice(0, 15));
      const between = backend.now();
      const counted = () =>
        Promise.all([backend.jobs.countFinished(0, between), backend.jobs.countFinished(between, 2 * between)]);
      expect(await counted()).toMatchObject([{ done: 15 }, { done: 0 }]);
      await finish(jobs.slice(15));
      expect(await counted()).toMatchObject([{ done: 15 }, { done: 25 }]);
      expect(await countRows({ payload: { $exists: true } })).toBe(0);
    });

    test('one that a dead process was unpacking is taken from it, whatever the client makes of binary values', async () => {
      const client = storage.own(new mongoose.mongo.MongoClient(storage.uri, { promoteBuffers: true }));
      const worker = newWorker({ backend: new MongoBackend({ db: client.db() }) });
      const jobs = await worker.addMany('q', range(50));
      await abandonUnpacking({ canBeKilled: true });
      const seen = [];
      await worker.work('q', (n) => void seen.push(n), { concurrency: 1 });
      await worker.drain();
      expect(seen).toEqual(jobs.map(({ data }) => data));
    });

    test('a worker keeps its jobs when another process dies while it unpacks their bundle', async () => {
      const worker = newWorker({ pollInterval: '1h' });
      const [held, seen] = [gate(), []];
      const jobs = await worker.addMany('q', range(50));
      await worker.work('q', (n) => (seen.push(n), held.opened), { concurrency: 50 });
      await until(() => seen.length === 50);
      await abandonUnpacking({ canBeKilled: true });
      held.open('result');
      expect(await Promise.all(jobs.map((job) => job.result({ timeout: '20s' })))).toEqual(jobs.map(() => 'result'));
      expect(seen).toHaveLength(50);
    });

    test('a done one that a dead process was unpacking still expires', async () => {
      const backend = storage.own(storage.backend());
      await newWorker({ backend }).addMany('q', range(40));
      const { jobs } = await backend.jobs.claim({ queue: 'q', limit: 40, token: 't', lease: 60_000, maxBytes: 1000 });
      await backend.jobs.settle(jobs.map((job) => ({ ...job, token: 't', outcome: { kind: 'done', retention: 1 } })));
      await abandonUnpacking({ canBeKilled: true });
      await backend.jobs.removeExpired();
      expect(await rows.countDocuments()).toBe(0);
    });

    test('a purge counts their jobs, and unpacks none that it can delete whole', async () => {
      const client = storage.own(new mongoose.mongo.MongoClient(storage.uri, { monitorCommands: true }));
      const backend = new MongoBackend({ db: client.db() });
      await newWorker({ backend }).addMany('q', range(1234));
      const commands = [];
      client.on('commandStarted', ({ commandName }) => commands.push(commandName));
      expect(await backend.jobs.purge('q', ['waiting'])).toBe(1234);
      expect([await rows.countDocuments(), commands.includes('insert')]).toEqual([0, false]);
    });

    test('none is written for a day after an upgrade, while older processes may still run', async () => {
      const meta = storage.db.collection('deeme_meta');
      await meta.insertOne({ _id: 'format', version: 1 });
      for (const worker of [newWorker(), newWorker()]) await worker.addMany('q', range(50));
      expect(await countRows(BUNDLES)).toBe(0);
      const { bundlesFrom } = await meta.findOne({ _id: 'format' });
      expect((bundlesFrom - Date.now()) / 3_600_000).toBeCloseTo(24, 1);
      await meta.updateOne({ _id: 'format' }, { $set: { bundlesFrom: new Date(Date.now() - 1000) } });
      await newWorker().addMany('q', range(50));
      expect(await countRows(BUNDLES)).toBe(1);
    });

    test.each([1, 500])('a waiting one that is stuck keeps back no other job (%i slots)', async (slots) => {
      const worker = newWorker();
      await worker.addMany('q', range(200));
      const { size } = await rows.findOne(BUNDLES, BY_ID);
      const transaction = await abandonUnpacking({ canBeKilled: false });
      const seen = [];
      await worker.work('q', (n) => void seen.push(n), { concurrency: slots });
      await worker.drain();
      expect(seen).toEqual(range(200).slice(size));
      await transaction.close();
      await until(() => seen.length >= 200);
      expect(seen.slice(200 - size)).toEqual(range(size));
    });

    test('a stuck one is named to a caller that can come back, and keeps back no other renewal or outcome', async () => {
      const backend = storage.own(storage.backend());
      await newWorker({ backend }).addMany('q', range(200));
      const claim = await backend.jobs.claim({ queue: 'q', limit: 200, token: 't', lease: 60_000, maxBytes: 10_000 });
      const jobs = claim.jobs.map(({ id }) => ({
        queue: 'q',
        id,
        token: 't',
        outcome: { kind: 'done', retention: 0 },
      }));
      const { _id, size } = await rows.findOne(BUNDLES, BY_ID);
      const transaction = await abandonUnpacking({ canBeKilled: false });
      for (const call of ['renew', 'settle']) {
        const held = new Map();
        const answers = await backend.jobs[call](jobs, (job, error) => held.set(job, error));
        expect([answers, [...held.keys()]]).toEqual([range(200).map((n) => n >= size), jobs.slice(0, size)]);
        expect(held.get(jobs[0]).message).toContain(JSON.stringify(_id));
      }
      await transaction.close();
      expect(await backend.jobs.settle(jobs)).toEqual(jobs.map(() => true));
      expect(await rows.countDocuments()).toBe(0);
    });

    test('a worker that has a stuck one says so, finishes its other jobs, and those too once it is free', async () => {
      const logger = recordingLogger();
      const worker = newWorker({ pollInterval: '1h', logger });
      const [held, seen] = [gate(), []];
      const jobs = await worker.addMany('q', range(200));
      await worker.work('q', (n) => (seen.push(n), held.opened), { concurrency: 200 });
      await until(() => seen.length === 200);
      const transaction = await abandonUnpacking({ canBeKilled: false });
      held.open('result');
      await until(() => logger.lines.some((line) => line.includes('held by the open transaction')));
      const other = await worker.add('other');
      await worker.work('other', () => 'done');
      expect(await other.result()).toBe('done');
      await transaction.close();
      await worker.drain();
      expect([(await worker.job('q', jobs[0].id)).state, seen.length]).toEqual(['done', 200]);
    });

    test("a running one that is stuck keeps back none of its claim's other jobs", async () => {
      const backend = storage.own(storage.backend());
      const worker = newWorker({ backend });
      await worker.addMany('q', range(300));
      await backend.jobs.claim({ queue: 'q', limit: 300, token: 'dead', lease: 1, maxBytes: 10_000 });
      const { size } = await rows.findOne(BUNDLES, BY_ID);
      const transaction = await abandonUnpacking({ canBeKilled: false });
      const attempts = [];
      await worker.work('q', (_, job) => void attempts.push(job.attempt));
      await worker.drain();
      expect(attempts).toHaveLength(300 - size);
      await transaction.close();
      await until(() => attempts.length >= 300);
      expect(attempts).toEqual(range(300).map(() => 2));
    });
  },
  ['replica set'],
);

describeBackends(
  'bundles',
  (storage) => {
    test('are not made where there are no transactions', async () => {
      await instancesOn(storage).newWorker().addMany('q', range(100));
      expect(await storage.db.collection('deeme_jobs').countDocuments()).toBe(100);
    });
  },
  ['standalone'],
);
