import { AsyncLocalStorage } from 'node:async_hooks';
import { describe, expect, test } from '@jest/globals';
import mongoose from 'mongoose';
import { DeemeAdmin } from '../../src/admin/index.js';
import { MongoBackend } from '../../src/index.js';
import { useStorage } from '../support/backends.js';
import { instancesOn, range, recorder, withCode } from '../support/instances.js';
import { gate, sleep, until } from '../support/waiting.js';
import { startWire } from '../support/wire.js';

const { MongoClient, ObjectId } = mongoose.mongo;
const storage = useStorage('faulty');
const { newDeeme, newWorker } = instancesOn(storage);
const appName = `outages-${process.pid}`;
const SILENCE = withCode('UNREACHABLE', 'gave no answer');

const healthOf = async (deeme, options) => (await new DeemeAdmin(deeme).health(options)).deeme;
const untilHealth = (deeme, status) =>
  until(async () => {
    const health = await healthOf(deeme);
    return health.status === status && health;
  });

async function wired({ more = '', requestTimeout = 1000, ...options } = {}) {
  const wire = storage.own(await startWire(storage.uri));
  const backend = new MongoBackend({ uri: wire.uri(`&appName=${appName}${more}`), requestTimeout });
  const deeme = newDeeme({ backend, shutdownTimeout: 100, ...options });
  await deeme.drain();
  await deeme.worker.jobs('q');
  return { wire, backend, deeme, worker: deeme.worker };
}

async function failPoint(mode, data) {
  const set = (mode) =>
    storage.db.admin().command({ configureFailPoint: 'failCommand', mode, data: { ...data, appName } });
  await set(mode);
  return storage.own({ close: () => set('off') });
}

test('a healthy backend has no request left for its close to wait for', async () => {
  const { backend, deeme } = await wired({ pollInterval: '1h' });
  await deeme.on('x', () => {}, { name: 'n' });
  await deeme.drain();
  const { requests, activity } = backend.link.opened.watch;
  await until(() => requests.size === 0);
  expect(activity.isIdle).toBe(true);
});

describe('one connection goes silent', () => {
  test('delayed jobs and outcomes go on, and the connections are closed', async () => {
    const { wire, worker } = await wired();
    await worker.work('q', (n) => n);
    const links = [await wire.silence('aggregate', 'delayed:q')];
    const outcome = wire.silence('update', 'done:q');
    expect(await (await newWorker().add('q', 1, { delay: 50 })).result()).toBe(1);
    links.push(await outcome);
    await until(() => links.every((link) => link.isClosed));
  });

  test('an emit asks again, and the emits behind it keep their order', async () => {
    const { wire, deeme } = await wired();
    const listener = recorder();
    await deeme.on('x', listener, { delivery: 'local' });
    const lookup = wire.silence('deeme_subscriptions', 'routes');
    const first = deeme.emit('x', 1);
    await lookup;
    await Promise.all([first, deeme.emit('x', 2)]);
    expect(listener.calls).toEqual([[1], [2]]);
  });

  test('only the adds on it fail, and they are not sent later', async () => {
    const { wire, worker } = await wired();
    const insert = wire.silence('insert', 'deeme_jobs');
    const lost = worker.addMany('q', [1, 2], { key: 'k' }).catch((error) => error);
    const link = await insert;
    await worker.add('q', 3, { key: 'k' });
    expect(await lost).toMatchObject(SILENCE);
    await until(() => link.isClosed);
    expect(await worker.jobs('q')).toBe(1);
  });

  test('every kind of document call ends, also in the middle of a cursor', async () => {
    const { wire, backend } = await wired();
    const { documents } = backend;
    const rows = range(2500).map(() => ({ _id: new ObjectId() }));
    await documents.insert('people', rows);
    const cursor = documents.find('people', { filter: {} });
    await cursor.read();
    const calls = {
      getMore: () => cursor.read(),
      aggregate: () => documents.count('people', {}),
      findAndModify: () => documents.removeOne('people', rows[0]._id),
      deletes: () => documents.removeMany('people', {}),
      createIndexes: () => documents.ensureIndex('people', { name: 'n', key: { n: 1 } }),
    };
    const ends = async ([word, call]) => {
      const silenced = wire.silence(word, 'people');
      await expect(call()).rejects.toMatchObject(SILENCE);
      const link = await silenced;
      await until(() => link.isClosed);
    };
    await Promise.all(Object.entries(calls).map(ends));
  });

  test.each(['insert', 'commitTransaction'])(
    'a transaction that loses its %s ends, and holds nothing',
    async (word) => {
      const { wire, deeme, worker } = await wired();
      const add = () => deeme.transaction(() => worker.add('q', 1, { id: 'a' }));
      void wire.silence(word, 'autocommit');
      await expect(add()).rejects.toMatchObject(SILENCE);
      expect((await add()).created).toBe(true);
    },
  );

  test('a boot ends, and the next call boots again', async () => {
    const wire = storage.own(await startWire(storage.uri));
    const worker = newWorker({ backend: new MongoBackend({ uri: wire.uri(), requestTimeout: 500 }) });
    void wire.silence('createIndexes');
    await expect(worker.add('q')).rejects.toMatchObject(SILENCE);
    await worker.add('q');
  });

  test('health is down until the request is given up', async () => {
    const { wire, deeme, worker } = await wired({ requestTimeout: '3s' });
    await worker.work('q', () => {});
    await wire.silence('aggregate', 'delayed:q');
    expect((await untilHealth(deeme, 'down')).message).toContain('has had no answer');
    await untilHealth(deeme, 'up');
  });
});

describe('long work is not cut', () => {
  test('queries, writes and adds that wait on the server, and health stays up', async () => {
    const { deeme, worker, backend } = await wired();
    const _id = new ObjectId();
    await backend.documents.insert('people', [{ _id }]);
    const [held, release] = [gate(), gate()];
    const transaction = deeme.transaction(async (session) => {
      await worker.add('q', 1, { id: 'a' });
      await backend.documents.updateOne('people', _id, undefined, { $set: { n: 1 } }, { session });
      held.open();
      await release.opened;
    });
    await held.opened;
    const waiting = Promise.all([
      worker.add('q', 2, { id: 'a' }),
      backend.documents.updateMany('people', {}, { $inc: { n: 1 }, $set: { large: 'x'.repeat(100_000) } }),
      backend.documents.findOne('people', { filter: { $where: 'sleep(2500) || true' } }),
      backend.documents.ensureIndex('people', { name: 'n', key: { n: 1 } }),
    ]);
    await Promise.race([waiting, sleep(2500)]);
    const health = await healthOf(deeme, { timeout: '20s' });
    release.open();
    await transaction;
    expect(await waiting).toMatchObject([{ created: false }, 1, { _id }, undefined]);
    expect(health).toEqual({ status: 'up' });
  });

  test('nor are calls that wait for a connection of a full pool', async () => {
    const { backend } = await wired({ more: '&maxPoolSize=1', requestTimeout: 300 });
    await backend.documents.insert('people', [{ _id: new ObjectId() }]);
    const slow = backend.documents.findOne('people', { filter: { $where: 'sleep(1500) || true' } });
    expect(await Promise.all([slow, backend.queues.pausedQueues()])).toEqual([expect.anything(), []]);
  });

  test("nor those behind the application's own calls in a shared pool", async () => {
    const client = storage.own(
      new MongoClient(storage.uri, { appName, maxPoolSize: 1, serverSelectionTimeoutMS: 1000 }),
    );
    const worker = newWorker({ backend: new MongoBackend({ db: client.db(), requestTimeout: 500 }) });
    await worker.jobs('q');
    await failPoint({ times: 10 }, { failCommands: ['find'], blockConnection: true, blockTimeMS: 300 });
    const own = Promise.all(range(10).map(() => client.db().collection('own').findOne()));
    await sleep(50);
    expect(await worker.add('q')).toMatchObject({ created: true });
    await own;
  });

  test('nor calls that wait for a server, or for a blocked event loop', async () => {
    const { wire, worker } = await wired({ requestTimeout: 300 });
    const added = worker.add('q');
    await new Promise(setImmediate);
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 700);
    await added;
    wire.state = 'down';
    const counted = worker.jobs('q');
    await sleep(1000);
    wire.state = 'up';
    expect(await counted).toBe(1);
  });
});

describe('no majority', () => {
  const writeConcernError = { code: 64, errmsg: 'waiting for replication timed out', errInfo: { wtimeout: true } };

  test('writes and boots say so, and health is down until it is back', async () => {
    const { wire, deeme, worker } = await wired();
    const failCommands = ['insert', 'update', 'commitTransaction', 'createIndexes'];
    const fault = await failPoint('alwaysOn', { failCommands, writeConcernError });
    const booting = newWorker({ backend: new MongoBackend({ uri: wire.uri(`&appName=${appName}`) }) });
    const calls = [
      () => worker.add('q'),
      () => worker.addMany('q', [1, 2]),
      () => deeme.transaction(() => worker.add('q')),
      () => booting.add('q'),
    ];
    for (const call of calls) await expect(call()).rejects.toMatchObject(withCode('UNREACHABLE', 'a majority'));
    expect(await healthOf(deeme)).toEqual({ status: 'down', message: expect.stringContaining('a majority') });
    await fault.close();
    expect(await healthOf(deeme)).toEqual({ status: 'up' });
  });

  test.each([
    [{}, { w: 'majority', wtimeout: 10_000 }],
    [{ writeConcern: { w: 1, wtimeoutMS: 77 } }, { w: 1, wtimeout: 77 }],
  ])('the server is told how long to wait, on a client with %j', async (options, writeConcern) => {
    const client = storage.own(new MongoClient(storage.uri, { monitorCommands: true, ...options }));
    const inserts = [];
    client.on('commandStarted', ({ command }) => command.insert && inserts.push(command));
    await newWorker({ backend: new MongoBackend({ db: client.db() }) }).add('q');
    await client.db().collection('own').insertOne({});
    const [ours, theirs] = inserts;
    expect(ours.writeConcern).toMatchObject(writeConcern);
    expect([theirs.comment, theirs.writeConcern]).toEqual([undefined, options.writeConcern && writeConcern]);
  });
});

describe('close() in a partition', () => {
  test('ends its calls, and every socket of its own client', async () => {
    const wire = storage.own(await startWire(storage.uri));
    const backend = new MongoBackend({ uri: wire.uri(), requestTimeout: '1h' });
    await backend.open();
    backend.watch(() => {});
    const { opened, open } = gate();
    let sessionId;
    const write = (handle) => {
      sessionId = handle.session.id;
      return backend.documents.insert('people', [{ _id: new ObjectId() }], handle);
    };
    const calls = [
      backend.runTransaction((handle) =>
        write(handle)
          .then(open)
          .then(() => (wire.state = 'silent')),
      ),
    ];
    await opened;
    calls.push(...range(10).map(() => backend.queues.pausedQueues()));
    const ended = Promise.allSettled(calls);
    await sleep(100);
    await backend.close();
    expect((await ended).map(({ reason }) => reason.code)).toEqual(calls.map(() => 'CLOSED'));
    await until(() => wire.links.size === 0, 5000);
    // Its transaction would hold up the cleaning of the database.
    await storage.db.admin().command({ killSessions: [sessionId] });
  });

  test.each(['ismaster', 'createIndexes'])('gives up a boot that waits for %s', async (word) => {
    const wire = storage.own(await startWire(storage.uri));
    const uri = wire.uri('&serverSelectionTimeoutMS=100000&connectTimeoutMS=100000');
    const worker = newWorker({ backend: new MongoBackend({ uri, requestTimeout: '1h' }), shutdownTimeout: 10 });
    const silenced = wire.silence(word);
    const added = worker.add('q').catch((error) => error);
    await silenced;
    await worker.close();
    expect(await added).toMatchObject({ code: 'CLOSED' });
    await until(() => wire.links.size === 0, 5000);
  });
});

describe('health', () => {
  test('is down while background work keeps failing', async () => {
    const { deeme, worker } = await wired();
    await worker.add('q');
    const namespace = `${storage.db.databaseName}.deeme_jobs`;
    const fault = await failPoint('alwaysOn', { failCommands: ['aggregate'], errorCode: 8000, namespace });
    await worker.work('q', () => {});
    expect((await untilHealth(deeme, 'down')).message).toContain('Could not read the queues');
    await fault.close();
    await untilHealth(deeme, 'up');
  });

  test('shares one write among frequent probes, and wakes nobody', async () => {
    const { deeme } = await wired();
    const other = storage.own(storage.backend());
    const heard = recorder();
    await other.open();
    other.watch(heard);
    await until(() => heard.calls.length > 0);
    await Promise.all(range(20).map(() => healthOf(deeme)));
    await deeme.worker.pause('q');
    await until(() => heard.calls.length > 1);
    expect(heard.calls.map(([{ kind }]) => kind)).toEqual(['all', 'control']);
    expect((await storage.db.collection('deeme_meta').findOne({ _id: 'health' })).probes).toBeLessThan(5);
  });

  test('with maxDueAge it names a queue whose only worker died, and a plain probe stays up', async () => {
    const { deeme, backend, worker } = await wired();
    await worker.add('q');
    await backend.jobs.claim({ queue: 'q', token: 't', lease: 20, limit: 1, maxBytes: 1000 });
    const message = await until(async () => (await healthOf(deeme, { maxDueAge: 100 })).message);
    expect(message).toMatch(/"q" has been due .* lapsed: 1/);
    expect(await healthOf(deeme)).toEqual({ status: 'up' });
  });
});

test("the change stream runs in no caller's async context", async () => {
  const tenant = new AsyncLocalStorage();
  const backend = storage.own(storage.backend());
  const seen = [];
  await tenant.run('a', () => backend.open().then(() => backend.watch(() => seen.push(tenant.getStore()))));
  await until(() => seen.length > 0);
  expect(seen).toEqual([undefined]);
});
