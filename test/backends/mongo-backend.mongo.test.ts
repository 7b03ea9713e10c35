import { createServer } from 'node:net';
import { inspect } from 'node:util';
import { expect, test } from '@jest/globals';
import mongoose from 'mongoose';
import { FORMAT_VERSION } from '../../src/backends/mongo/stored-format.js';
import { explainAll } from '../../scripts/query-plans.js';
import { ServerClock } from '../../src/backends/mongo/server-clock.js';
import { Deeme, DeemeError, MongoBackend } from '../../src/index.js';
import { describeBackends, MONGO_KINDS, throwAwayUri } from '../support/backends.js';
import { instancesOn, range, recorder, recordingLogger, withCode } from '../support/instances.js';
import { sleep, until } from '../support/waiting.js';

const { MongoClient } = mongoose.mongo;

test('an unreachable server gives a clear error without the password, and runs no handler', async () => {
  // A port of our own that hangs up on everyone.
  const server = createServer((socket) => socket.destroy());
  await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve));
  const uri = `mongodb://user:hunter2@127.0.0.1:${server.address().port}/shop?serverSelectionTimeoutMS=200`;
  const deeme = new Deeme({ app: 'a', backend: new MongoBackend({ uri }) });
  const listener = recorder();
  await deeme.on('x', listener, { delivery: 'local' });
  const calls = [deeme.emit('x'), deeme.on('x', listener), deeme.worker.add('q'), deeme.oncePromise('x')];
  for (const { reason } of await Promise.allSettled(calls)) {
    expect(reason).toBeInstanceOf(DeemeError);
    expect(reason).toMatchObject(withCode('UNREACHABLE', 'Check that the server is running'));
    expect(inspect(reason, { depth: 9 })).not.toContain('hunter2');
  }
  expect(listener.calls).toEqual([]);
  await deeme.close();
  server.close();
});

test.each(['user:hunter2@127.0.0.1/shop', 'mongodb://user:hunter2@/shop', 'mongodb://user:hun/ter2@127.0.0.1/shop'])(
  'the malformed URI %s is refused without being shown',
  async (uri) => {
    const error = await new MongoBackend({ uri }).open().catch((reason) => reason);
    expect(error).toMatchObject(withCode('INVALID_OPTION', 'not a MongoDB connection string'));
    expect(inspect(error)).not.toMatch(/hun.?ter2/);
  },
);

test('exactly one way to the database is needed', () => {
  expect(() => new MongoBackend({})).toThrow('exactly one');
  expect(() => new MongoBackend({ url: 'x' })).toThrow('Did you mean "uri"?');
});

describeBackends(
  'MongoBackend',
  (storage) => {
    const { newDeeme, newWorker } = instancesOn(storage);

    /** A backend on a client that records its commands. */
    function observed() {
      const client = storage.own(new MongoClient(storage.uri, { monitorCommands: true }));
      const commands = [];
      client.on('commandStarted', ({ command }) => commands.push(command));
      return { client, commands, backend: new MongoBackend({ db: client.db() }) };
    }

    test('data from a newer format is refused, and left alone', async () => {
      await storage.db.collection('deeme_meta').insertOne({ _id: 'format', version: FORMAT_VERSION + 1 });
      await expect(newDeeme().emit('x')).rejects.toMatchObject(withCode('FORMAT_TOO_NEW', 'Upgrade the package'));
      expect(await storage.db.collection('deeme_meta').find().toArray()).toEqual([
        { _id: 'format', version: FORMAT_VERSION + 1 },
      ]);
    });

    test('it closes only what it opened, and only after its last user', async () => {
      const connection = storage.own(mongoose.createConnection(storage.uri));
      const worker = newWorker({ backend: new MongoBackend({ connection }) });
      await worker.add('q');
      await worker.close();
      expect(await connection.collection('deeme_jobs').countDocuments()).toBe(1);

      const backend = storage.backend();
      const [first, second] = [newWorker({ backend }), newWorker({ backend })];
      await Promise.all([first.add('q'), second.add('q')]);
      await first.close();
      expect(await second.jobs('q')).toBe(3);
    });

    test('concurrent adds and emits share round trips, and every write to a job waits for a majority', async () => {
      const { commands, backend } = observed();
      const deeme = newDeeme({ backend, pollInterval: '60s' });
      await deeme.on('x', () => {}, { name: 'n', delivery: 'queued' });
      await deeme.worker.work('q', () => {});
      await deeme.drain();
      commands.length = 0;
      await Promise.all(range(500).flatMap(() => [deeme.emit('x'), deeme.worker.add('q')]));
      await deeme.drain();
      const writes = commands.filter(
        (command) =>
          command.commitTransaction ||
          ((command.insert ?? command.update ?? command.findAndModify) === 'deeme_jobs' &&
            command.autocommit !== false),
      );
      expect(commands.filter((command) => command.insert).length).toBeLessThan(20);
      expect(new Set(writes.map((command) => command.writeConcern.w))).toEqual(new Set(['majority']));
    });

    test('no query on the way of a job or an event scans a collection or sorts in memory', async () => {
      const { commands, backend } = observed();
      const deeme = newDeeme({ backend, retention: 20, defaults: { lease: 600, backoff: 5 } });
      const { worker } = deeme;
      await deeme.on('x.*', () => {}, { name: 'n', concurrency: 1 });
      await worker.addMany('q', range(300), (n) => ({
        priority: n % 3,
        delay: n % 2 ? 30 : 0,
        key: n < 9 ? n % 3 : undefined,
      }));
      await worker.addMany('q', range(1000));
      await worker.work('q', (n, job) => (n === 0 ? sleep(300) : n === 1 && job.attempt === 1 ? JSON.parse('{') : n));
      await deeme.with({ id: 1 }).emit('x.y');
      await until(async () => (await backend.jobs.queueNames(['waiting', 'running', 'done'])).length === 0);
      await deeme.close();

      const { shapes, slow } = await explainAll(storage.db, commands);
      expect(shapes).toBeGreaterThan(12);
      expect(slow).toEqual([]);
      const scan = { find: 'deeme_jobs', filter: { payload: '1' } };
      expect((await explainAll(storage.db, [scan])).slow).toHaveLength(1);
    });

    test('a lookup finds more subscriptions than one reply holds', async () => {
      const backend = storage.own(storage.backend());
      await backend.open();
      const rows = range(10_001).map((n) => ({ _id: `s${n}`, routes: ['x'], createdAt: n, seenAt: new Date() }));
      await storage.db.collection('deeme_subscriptions').insertMany(rows);
      expect(await backend.subscriptions.find(['x'])).toHaveLength(10_001);
      const idle = [
        { $currentOp: { idleCursors: true } },
        { $match: { type: 'idleCursor', ns: /deeme_subscriptions$/ } },
      ];
      expect(await storage.db.client.db('admin').aggregate(idle).toArray()).toEqual([]);
    });

    test('an idle app with 200 handlers makes the same few calls for each poll, on one change stream', async () => {
      const { commands, backend } = observed();
      const deeme = newDeeme({ backend });
      await Promise.all(range(200).map((n) => deeme.on(`e${n}`, () => {}, { name: `n${n}` })));
      await deeme.worker.work('q', () => {});
      const polls = () => commands.filter((command) => command.aggregate === 'deeme_jobs').length;
      await until(() => polls() > 10);
      expect(commands.filter((command) => command.pipeline?.[0].$changeStream)).toHaveLength(
        storage.hasTransactions ? 1 : 0,
      );
      // An earlier test's writes keep the stream polling for up to 2.2 s.
      await sleep(storage.hasTransactions ? 2500 : 0);
      commands.length = 0;
      await until(() => polls() >= 10);
      expect(commands.length).toBeLessThan(polls() * 3);
    });

    test('on a busy queue, claims resume from a bookmark, and still find a job that comes before it', async () => {
      const { commands, backend } = observed();
      const [worker, other] = [newWorker({ backend, pollInterval: '1h' }), newWorker()];
      const seen = [];
      await worker.work('q', (data) => void seen.push(data));
      await worker.addMany('q', range(9000), (id) => ({ id }));
      await until(() => seen.length === 9000);
      expect(commands.some((command) => command.find && command.min)).toBe(true);
      // By its notice alone.
      await (storage.hasTransactions ? other : worker).addMany('q', ['urgent', 'plain'], (_, index) => ({
        priority: 1 - index,
      }));
      await until(() => seen.length === 9002);
      // With no notice at all.
      const row = { lane: 'ready:q', rank: 0, at: new Date(0), created: new Date(), payload: '"unannounced"' };
      await storage.db.collection('deeme_jobs').insertOne({ _id: 'q\x1fold', ...row });
      await worker.drain();
      expect(seen.slice(9000)).toEqual(['urgent', 'plain', 'unannounced']);
      expect(await backend.jobs.counts()).toMatchObject([{ queue: 'q', done: 9003 }]);
    });

    test("a slow answer does not throw the estimate of the server's clock, and a drift is still corrected", async () => {
      let wait = 0;
      const clock = new ServerClock({ db: { command: (hello) => sleep(wait).then(() => storage.db.command(hello)) } });
      storage.own({ close: () => clock.stop() });
      await clock.start();
      const exact = clock.offset;
      [clock.offset, wait] = [exact - 30, 400];
      await clock.sync();
      expect(Math.abs(clock.offset - exact)).toBeLessThan(100);
      for (const drift of [-600_000, 600_000]) {
        clock.offset = exact + drift;
        await clock.sync();
        expect(Math.abs(clock.offset - exact)).toBeLessThan(2000);
      }
    });

    test('a key that a crash left without a holder is repaired', async () => {
      const worker = newWorker();
      const [first, second] = await worker.addMany('q', [1, 2], { key: 'k' });
      await worker.dequeue('q');
      await storage.db.collection('deeme_jobs').deleteOne({ _id: `q\x1f${first.id}` });
      await worker.work('q', (n) => n);
      expect(await second.result()).toBe(2);
    });

    test('a damaged payload kills its own job only', async () => {
      const worker = newWorker();
      const [damaged, sound] = await worker.addMany('q', [1, 2]);
      await storage.db.collection('deeme_jobs').updateOne({ payload: '1' }, { $set: { payload: '{', extras: '{' } });
      await worker.work('q', (n) => n);
      await expect(damaged.result()).rejects.toMatchObject({ cause: { code: 'PAYLOAD_CORRUPT' } });
      expect(await sound.result()).toBe(2);
    });

    test("one caller's refused row does not reach the others in its batch", async () => {
      const worker = newWorker();
      await worker.add('q', 0);
      await storage.db.command({ collMod: 'deeme_jobs', validator: { payload: { $ne: '2' } } });
      const results = await Promise.allSettled([1, 2, 3].map((n) => worker.add('q', n)));
      await storage.db.command({ collMod: 'deeme_jobs', validator: {} });
      expect(results.map(({ reason }) => reason?.code)).toEqual([undefined, 'STORAGE_FAILED', undefined]);
      expect(await worker.jobs('q')).toBe(3);
    });

    if (storage.hasTransactions) {
      test('on a server with many writes, the change stream stops waiting for news', async () => {
        const { commands, backend } = observed();
        await newWorker({ backend }).work('q', () => {});
        const waits = () => commands.filter((command) => command.getMore).map((command) => command.maxTimeMS);
        await until(() => waits().includes(1000));
        commands.length = 0;
        const others = storage.db.collection('others');
        await until(() => others.insertMany(range(3000).map((n) => ({ n }))).then(() => waits().includes(1)));
        commands.length = 0;
        await until(() => waits().includes(1000));
      });

      test('the change stream alone wakes a worker: for new, delayed, keyed, resumed and cancelled jobs', async () => {
        const [worker, other] = [newWorker({ pollInterval: '1h', defaults: { lease: '1h' } }), newWorker()];
        const started = [];
        await worker.work(
          'q',
          (data, { signal }) => (started.push(data), data === 'held' ? until(() => signal.aborted) : data),
        );
        for (const options of [{}, {}, { delay: 50 }, { key: 'k' }]) await (await other.add('q', 1, options)).result();
        await other.pause('q');
        const held = await other.add('q', 'held');
        await worker.drain();
        await other.resume('q');
        await until(() => started.includes('held'));
        await held.cancel();
        await worker.drain();
        expect(started).toEqual([1, 1, 1, 1, 'held']);
      });
    }
  },
  MONGO_KINDS,
);

/** Runs `body` with a Deeme whose commands, and only its, the server can be told to fail. */
async function withFailPoints(body) {
  const uri = throwAwayUri('faulty');
  const appName = `faulty-${process.pid}`;
  const [client, admin] = [new MongoClient(uri, { appName, monitorCommands: true }), new MongoClient(uri)];
  const logger = recordingLogger();
  const deeme = new Deeme({ app: 'a', backend: new MongoBackend({ db: client.db() }), logger });
  const fail = (mode, data) =>
    admin.db('admin').command({ configureFailPoint: 'failCommand', mode, data: { ...data, appName } });
  try {
    await body({ deeme, fail, client, logger });
  } finally {
    await fail('off');
    await deeme.close();
    await admin.db().dropDatabase();
    await Promise.all([client.close(), admin.close()]);
  }
}

test('a transaction that the server aborts for a while is retried, and applies once', () =>
  withFailPoints(async ({ deeme, fail }) => {
    const [queued, local] = [recorder(), recorder()];
    await Promise.all([deeme.on('x', queued, { name: 'n' }), deeme.on('x', local, { delivery: 'local' })]);
    await fail(
      { times: 2 },
      { failCommands: ['commitTransaction'], errorCode: 112, errorLabels: ['TransientTransactionError'] },
    );
    let attempts = 0;
    await deeme.transaction(() => deeme.emit('x', ++attempts));
    await deeme.drain();
    expect([queued.calls, local.calls]).toEqual([[[3]], [[3]]]);
  }));

test('a dropped connection during a read costs an emit or a claim nothing', () =>
  withFailPoints(async ({ deeme, fail, client }) => {
    const listener = recorder();
    await deeme.on('x', listener, { name: 'n' });
    await deeme.worker.addMany('q', range(2));
    await deeme.drain();
    const dropOnce = (collection) =>
      fail(
        { times: 1 },
        { failCommands: ['find'], closeConnection: true, namespace: `${client.db().databaseName}.${collection}` },
      );
    await dropOnce('deeme_subscriptions');
    await deeme.emit('x', 1);
    await dropOnce('deeme_jobs');
    expect([listener.calls, (await deeme.worker.dequeueAll('q')).length]).toEqual([[[1]], 2]);
  }));

test('an add that no majority confirmed is not acknowledged, even beside a repeated id', () =>
  withFailPoints(async ({ deeme: { worker }, fail }) => {
    await worker.add('q', 0, { id: 'old' });
    await fail('alwaysOn', {
      failCommands: ['insert'],
      writeConcernError: { code: 64, errmsg: 'waiting for replication timed out' },
    });
    for (const ids of [['old'], ['a'], ['old', 'b']]) {
      await expect(worker.addMany('q', ids, (id) => ({ id }))).rejects.toMatchObject({ code: 'STORAGE_FAILED' });
    }
  }));

test('while every write fails, calls are paced and logged once, and afterwards no job is lost or repeated', () =>
  withFailPoints(async ({ deeme: { worker }, fail, client, logger }) => {
    let failures = 0;
    client.on('commandFailed', () => failures++);
    const seen = [];
    const handler = async (n) => {
      if (n === 0) await fail('alwaysOn', { failCommands: ['update', 'findAndModify'], errorCode: 8000 });
      seen.push(n);
    };
    await worker.addMany('q', range(50));
    await worker.work('q', handler, { concurrency: 1 });
    await until(() => failures > 0);
    const began = performance.now();
    await sleep(1500);
    expect(failures / ((performance.now() - began) / 1000)).toBeLessThan(30);
    await fail('off');
    await worker.drain();
    expect(seen).toEqual(range(50));
    // Whether a renewal falls into those seconds depends on the machine's speed.
    const others = logger.lines.filter((line) => !line.includes('renew leases'));
    expect(others.sort()).toEqual(['claim jobs', 'store the outcome'].map(expect.stringContaining));
    expect(logger.lines.length - others.length).toBeLessThanOrEqual(1);
  }));
