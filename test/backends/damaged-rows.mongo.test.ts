import { expect, test } from '@jest/globals';
import mongoose from 'mongoose';
import { JOB_STATES } from '../../src/backends/contract/job-store.js';
import { DeemeAdmin, MongoBackend } from '../../src/index.js';
import { describeBackends, throwAwayUri } from '../support/backends.js';
import { instancesOn, range, withCode } from '../support/instances.js';
import { DONE, ERROR, freshIds, HOUR, openProbe } from '../support/probe.js';
import { until } from '../support/waiting.js';

const BUNDLES = { size: { $exists: true } };
const BAD = { _id: 'q\x1fbad' };
const setTo = (field, value) => (value === undefined ? { $unset: { [field]: '' } } : { $set: { [field]: value } });

/** All that looks at a whole queue, or at all queues. */
async function readEverything({ jobs }) {
  await Promise.all([jobs.counts(), jobs.countWaiting('q'), jobs.countFinished(0, 2 ** 43), jobs.queueNames(['done'])]);
  const pages = JOB_STATES.map((state) => jobs.list({ queue: 'q', state, offset: 0, limit: 500 }));
  for (const job of (await Promise.all(pages)).flat())
    expect([typeof job.payload, job.createdAt >= 0]).toEqual(['string', true]);
}

/** Claims and finishes jobs until a few claims in a row find none. */
async function runAll({ q }, limit = 100) {
  const ran = [];
  for (let empty = 0; empty < 2; empty++) {
    for (let held; (held = await q.claim({ limit })).length > 0; empty = 0) {
      ran.push(...held.map(({ id }) => id));
      await q.settle(held);
    }
  }
  return ran;
}

describeBackends(
  'a damaged row',
  (storage) => {
    const { newWorker, newDeeme } = instancesOn(storage);

    test.each([
      ['ready', {}, ['payload', 'created', 'at', 'rank'], [undefined, {}]],
      ['ready', {}, ['extras', 'priority', 'failures', 'lapses', 'key', 'line', 'progress', 'error'], [{}, null]],
      ['delayed', { createdAt: 0, dueAt: 1 }, ['at', 'rank', 'priority', 'lapses', 'created'], [{}, true]],
      ['delayed', { createdAt: 0, dueAt: 1 }, ['at', 'rank'], [undefined, -1]],
      ['keyed', { key: 'k' }, ['line', 'seq', 'key', 'at', 'created'], [undefined, -1]],
      ['keyed', { key: 'k' }, ['priority', 'lane'], ['x']],
    ])('that is %s (%j) is set aside for a wrong %j, and all others run', async (_, fields, names, values) => {
      const probe = await openProbe(storage);
      const { jobs, q, rows } = probe;
      for (const [index, [field, value]] of names.flatMap((name) => values.map((each) => [name, each])).entries()) {
        await rows.deleteMany({});
        await q.add(['bad', 'good'], fields);
        await rows.updateOne(BAD, setTo(field, value));
        await readEverything(probe);
        expect([field, await runAll(probe, index % 2 ? 1 : 100)]).toEqual([field, ['good']]);
        if (field === 'lapses') expect(await q.claimIds({ suspects: true })).toEqual([]);
        const [dead] = await jobs.list({ queue: 'q', state: 'dead', offset: 0, limit: 9 });
        expect([field, dead]).toMatchObject([field, { id: 'bad', error: withCode('JOB_DAMAGED', 'wrong "') }]);
        const canRun = field !== 'payload';
        expect([await jobs.retry('q', ['bad']), await runAll(probe)]).toEqual(canRun ? [1, ['bad']] : [0, []]);
        expect(await jobs.remove('q', ['bad'])).toBe(1);
      }
    });

    test('that is running comes back if its lease cannot be read, and keeps no other from coming back', async () => {
      const probe = await openProbe(storage);
      const ids = ['lease', 'renewed', 'lapses', 'priority', 'good'];
      await probe.q.add(ids, { claim: { token: 't', lease: 1 }, createdAt: 0, dueAt: 0 });
      for (const field of ids.slice(0, -1)) await probe.rows.updateOne({ _id: `q\x1f${field}` }, setTo(field, 'x'));
      await readEverything(probe);
      expect((await runAll(probe)).sort()).toEqual(['good', 'lapses', 'lease', 'renewed']);
      expect((await probe.q.get('priority')).state).toBe('dead');
    });

    test('that is done stays done, gives up a key that it still holds, and keeps no other from expiring', async () => {
      const probe = await openProbe(storage);
      const { jobs, q, rows } = probe;
      await q.add(['bad', 'holder', 'good']);
      await q.settle(await q.claim({ limit: 2 }));
      await q.settle(await q.claim(), { ...DONE, retention: 1 });
      await rows.updateOne(BAD, { $set: { rank: null, at: 'x' } });
      await rows.updateOne({ _id: 'q\x1fholder' }, { $set: { line: 'q\x1fk', seq: 0 } });
      await readEverything(probe);
      await until(async () => (await jobs.removeExpired(), !(await q.get('good'))));
      await q.add(['next'], { key: 'k' });
      expect(await runAll(probe)).toEqual(['next']);
      expect([(await q.get('bad')).state, (await q.get('holder')).state]).toEqual(['done', 'done']);
    });

    test('with extras of any shape is run by the options of its queue', async () => {
      const worker = newWorker();
      const shapes = ['5', '"x"', '[]', '{"backoff":null}', '{"backoff":{"factor":"x"}}', '{"attempts":"x"}'];
      shapes.push('{"keep":"x"}', '{"keep":1e999}', '{"timeout":-1}', '{"timeout":"1h"}', '{"carrier":3}');
      const jobs = await worker.addMany('q', shapes, (id) => ({ id }));
      const rows = storage.db.collection('deeme_jobs');
      for (const extras of shapes) await rows.updateOne({ _id: `q\x1f${extras}` }, { $set: { extras } });
      const handler = async (_, job) => {
        await new Promise((resolve) => setTimeout(resolve, 10));
        if (job.attempt === 1) throw new Error('once');
        return job.attempt;
      };
      await worker.work('q', handler, { backoff: 1 });
      expect(await Promise.all(jobs.map((job) => job.result({ timeout: '20s' })))).toEqual(shapes.map(() => 2));
      expect(await rows.countDocuments({ lane: 'done:q', rank: 24 * HOUR })).toBe(shapes.length);
    });

    test.each([
      ['too large for the server', { ...DONE, result: 'x'.repeat(9 * 2 ** 20) }, { progress: 'x'.repeat(8 * 2 ** 20) }],
      ['too large for the driver', { ...DONE, result: 'x'.repeat(16.5 * 2 ** 20) }, {}],
      ['too large to encode', { ...DONE, result: 'x'.repeat(20 * 2 ** 20) }, {}],
      ['a failure that cannot be counted', { kind: 'retry', error: ERROR, dueAt: 0 }, { failures: 'x' }],
    ])('whose outcome is %s is dead, frees its key, and fails no other outcome', async (_, outcome, damage) => {
      const { jobs, q, rows } = await openProbe(storage);
      await q.add(['bad', 'next'], { key: 'k' });
      await q.add(['a', 'b']);
      const held = await q.claim();
      await rows.updateOne(BAD, { $set: damage });
      const answers = await jobs.settle(held.map((job) => ({ ...job, outcome: job.id === 'bad' ? outcome : DONE })));
      expect(answers).toEqual(held.map(({ id }) => id !== 'bad'));
      const { state, error } = await q.get('bad');
      expect([state, error]).toMatchObject(['dead', withCode('JOB_DAMAGED', 'MongoDB refused its outcome')]);
      expect([(await q.get('b')).state, await q.claimIds()]).toEqual(['done', ['next']]);
    });

    async function validate(validator) {
      await storage.db.command({ collMod: 'deeme_jobs', validator });
      storage.own({ close: () => storage.db.command({ collMod: 'deeme_jobs', validator: {} }) });
    }

    test.each([
      ['claimed', {}, 100],
      ['claimed alone', {}, 1],
      ['made due', { createdAt: 0, dueAt: 1 }, 100],
      ['given its key', { key: 'k' }, 100],
      ['taken back', { claim: { token: 't', lease: 1 }, createdAt: 0, dueAt: 0 }, 100],
    ])('that a validator keeps from being %s is set aside', async (_, fields, limit) => {
      const probe = await openProbe(storage);
      await probe.q.add(['bad', 'good'], fields);
      await validate({ payload: { $ne: 'bad' } });
      expect(await runAll(probe, limit)).toEqual(['good']);
      expect(await probe.q.get('bad')).toMatchObject({ state: 'dead', error: withCode('JOB_DAMAGED', 'validation') });
    });

    test('that cannot even be set aside is passed over, and does not keep the survey busy', async () => {
      const probe = await openProbe(storage);
      const { backend, jobs, q, rows } = probe;
      const dueAt = backend.now() + HOUR;
      await q.add(['bad', 'good']);
      await q.add(['bad too', 'due'], { createdAt: 0, dueAt: 1 });
      await q.add(['later'], { dueAt });
      // Each has no room for another byte.
      for (const _id of ['q\x1fbad', 'q\x1fbad too']) {
        await rows.updateOne({ _id }, { $set: { pad: '', ...(_id !== BAD._id && { rank: -1 }) } });
        const room = 16 * 2 ** 20 - mongoose.mongo.BSON.calculateObjectSize(await rows.findOne({ _id }));
        await rows.updateOne({ _id }, { $set: { pad: 'x'.repeat(room) } });
      }
      expect(await runAll(probe)).toEqual(['due', 'good']);
      expect(await jobs.survey(['q'], true)).toMatchObject([{ nextDueAt: dueAt }]);
      expect(await jobs.remove('q', ['bad', 'bad too'])).toBe(2);
    });

    test('whose result a validator refuses is dead, while a worker finishes those that were added with it', async () => {
      const deeme = newDeeme();
      await deeme.worker.addMany('q', range(50));
      await validate({ result: { $ne: '7' }, 'endings.results': { $ne: '7' } });
      await deeme.worker.work('q', (n) => n, { concurrency: 100 });
      await deeme.drain();
      expect(await new DeemeAdmin(deeme).queues()).toMatchObject([{ done: 49, dead: 1, running: 0 }]);
    });
  },
  ['replica set'],
);

test('an error that may pass never makes a job dead', async () => {
  const uri = throwAwayUri('faulty');
  const client = new mongoose.mongo.MongoClient(uri);
  const backend = new MongoBackend({ uri: `${uri}${uri.includes('?') ? '&' : '?'}appName=passing&retryWrites=false` });
  const failUpdates = (mode, errorCode) =>
    client.db('admin').command({
      configureFailPoint: 'failCommand',
      mode,
      data: { failCommands: ['update'], appName: 'passing', errorCode },
    });
  try {
    const { q } = await openProbe({ own: (each) => each }, backend);
    await q.add(['a']);
    const held = await q.claim();
    // Unauthorized, a time limit, a write conflict, an interruption, a full disk, and one that nobody knows.
    for (const code of [13, 50, 112, 11601, 14031, 8]) {
      await failUpdates({ times: 1 }, code);
      await expect(q.settle(held)).rejects.toThrow();
    }
    expect([await q.settle(held), (await q.get('a')).state]).toEqual([[true], 'done']);
  } finally {
    await failUpdates('off');
    await backend.close();
    await client.db().dropDatabase();
    await client.close();
  }
});

describeBackends(
  'a damaged bundle',
  (storage) => {
    async function withBundle(ids = freshIds(40)) {
      const probe = await openProbe(storage);
      const now = probe.backend.now();
      const add = () => probe.q.add(ids, { mayExist: false, createdAt: now, dueAt: now });
      await add();
      return { ...probe, ids, add };
    }

    test.each([
      [['payloads', 'extrasOf'], ['one\x1ftwo', 5], 40, 0],
      [['payloads'], [undefined], 40, 0],
      [['ids'], [undefined, 5, 'abc'], 1, 0],
      [['size', 'chars', 'added', 'at', 'rank'], [undefined, 'x'], 40, 40],
      [['size', 'offsets', 'endings', 'ended'], [39], 40, 40],
      [['priority', 'lapses', 'offsets', 'endings'], ['x', null], 40, 40],
    ])('with %j set to %j becomes dead jobs, and all others run', async (names, values, dead, retried) => {
      const probe = await withBundle();
      const { jobs, q, rows, ids, add } = probe;
      for (const [index, [field, value]] of names.flatMap((name) => values.map((each) => [name, each])).entries()) {
        await rows.deleteMany({});
        await Promise.all([add(), q.add(['good'])]);
        await rows.updateOne(BUNDLES, setTo(field, value));
        await readEverything(probe);
        expect([field, await runAll(probe, index % 2 ? 10 : 100)]).toEqual([field, ['good']]);
        expect(await jobs.counts()).toMatchObject([{ waiting: 0, running: 0, done: 1, dead }]);
        expect((await q.get(ids[0])).error).toMatchObject(
          withCode('JOB_DAMAGED', `"${field}"`.replace('ended', 'endings')),
        );
        expect(await rows.countDocuments({ 'damaged._id': { $exists: true } })).toBe(1);
        expect([await jobs.retry('q', ids), (await runAll(probe)).length]).toEqual([retried, retried]);
      }
    });

    test.each([{ loose: null }, { loose: 'x', takeovers: 'x', unpacker: 5 }, { loose: new Date(2 ** 43) }])(
      'with the mark %j is unpacked',
      async (mark) => {
        const probe = await withBundle();
        await probe.rows.updateOne(BUNDLES, { $set: mark });
        expect(await runAll(probe)).toEqual(probe.ids);
      },
    );

    test('is never made by an insert that repeats ids, or begins as an earlier one did', async () => {
      const probe = await openProbe(storage);
      const ids = freshIds(80);
      const common = { mayExist: false, createdAt: 5, dueAt: 5 };
      const first = ids.slice(0, 40).map((id) => probe.q.job(id, common));
      const answers = await probe.jobs.add([...first, ...first, { ...first[1], key: 'k' }]);
      expect(answers).toEqual(range(81).map((n) => n < 40));
      expect(await probe.q.add(ids, common)).toEqual(range(80).map((n) => n >= 40));
      expect((await runAll(probe)).sort()).toEqual(ids);
    });

    const twice = (column) => `${column}\x1f${column}`;
    const running = { lane: 'running:q', token: 'gone', lease: 1, renewed: new Date(0) };
    const ended = (members) => ({ ended: members.length, retention: HOUR, endings: [{ members, at: new Date() }] });
    const STATES = [
      ['waiting', {}, 0],
      ['loose', { loose: new Date(0), unpacker: new mongoose.mongo.UUID() }, 0],
      ['running', running, 0],
      ['half done', { ...running, ...ended(range(50).slice(40)) }, 10],
      ['done', { lane: 'done:q', rank: HOUR, ...ended(range(80)) }, 40],
    ];

    /** As format 2 could store it. */
    async function withRepeats(state) {
      const probe = await withBundle();
      const { ids, payloads } = await probe.rows.findOne(BUNDLES);
      const $set = { ids: twice(ids), payloads: twice(payloads), size: 80, ...state };
      await probe.rows.updateOne(BUNDLES, { $set, $unset: { vetted: '' } });
      return probe;
    }

    test.each(STATES)('that holds each id twice and is %s counts, lists and runs each once', async (_, state, done) => {
      const probe = await withRepeats(state);
      const { jobs, ids } = probe;
      const [counts] = await jobs.counts();
      expect([counts.waiting + counts.running, counts.done]).toEqual([40 - done, done]);
      const pages = await Promise.all(
        JOB_STATES.map((each) => jobs.list({ queue: 'q', state: each, offset: 0, limit: 99 })),
      );
      expect(
        pages
          .flat()
          .map(({ id }) => id)
          .sort(),
      ).toEqual(ids);
      expect(await runAll(probe)).toEqual(ids.slice(done));
      expect(await jobs.counts()).toMatchObject([{ waiting: 0, running: 0, done: 40, dead: 0 }]);
    });

    test.each(STATES)(
      'that holds each id twice and is %s can be cancelled, removed and purged',
      async (_, state, done) => {
        const { jobs, ids } = await withRepeats(state);
        expect([await jobs.cancel('q', ids, HOUR), await jobs.remove('q', ids)]).toEqual([40 - done, 40]);
        await withRepeats(state);
        expect([await jobs.purge('q', JOB_STATES), await jobs.counts()]).toEqual([40, []]);
      },
    );

    test.each([
      ['a waiting bundle', {}, 0],
      ['a running bundle', running, 0],
      ['a done bundle', { lane: 'done:q', rank: HOUR, ...ended(range(39)) }, 39],
    ])('whose jobs are also in %s runs each once, though none is kept', async (_, state, done) => {
      const { q, rows, ids } = await withBundle();
      await rows.updateOne(BUNDLES, { $unset: { vetted: '' } });
      const bundle = await rows.findOne(BUNDLES);
      const rest = (column) => column.slice(column.indexOf('\x1f') + 1);
      const copy = { _id: `q\x1e${ids[1]}`, ids: rest(bundle.ids), payloads: rest(bundle.payloads), size: 39 };
      await rows.insertOne({ ...bundle, ...copy, ...state });
      const forgetful = {
        claim: (fields) => q.claim(fields),
        settle: (held) => q.settle(held, { ...DONE, retention: 0 }),
      };
      expect((await runAll({ q: forgetful }, 40)).sort()).toEqual(ids.slice(0, 40 - done));
    });

    test.each([40, 100])('whose job also has a row runs it once (claims of %i)', async (limit) => {
      const probe = await withBundle();
      await probe.q.add([probe.ids[5]], { mayExist: false, priority: 1 });
      if (limit === 40) await probe.rows.updateOne(BUNDLES, { $unset: { vetted: '' } });
      expect((await runAll(probe, limit)).sort()).toEqual(probe.ids);
    });

    test('is not suspected in a sound one of format 2, which is still claimed whole', async () => {
      const probe = await withBundle();
      await probe.rows.updateOne(BUNDLES, { $unset: { vetted: '' } });
      expect([await runAll(probe), await probe.rows.countDocuments()]).toEqual([probe.ids, 1]);
    });
  },
  ['replica set'],
);
