import dns from 'node:dns';
import { inspect } from 'node:util';
import { afterEach, describe, expect, jest, test } from '@jest/globals';
import mongoose from 'mongoose';
import { startReplicaSet } from '../../scripts/mongod.js';
import { BaseDocument, Document, Meerkat, MongoBackend, Prop } from '../../src/index.js';
import { useStorage } from '../support/backends.js';
import { instancesOn, range, recordingLogger, withCode } from '../support/instances.js';
import { until } from '../support/waiting.js';
import { startWire } from '../support/wire.js';

const { MongoClient } = mongoose.mongo;
const storage = useStorage('faulty');
const { newDeeme, newWorker } = instancesOn(storage);
const appName = `set-ups-${process.pid}`;

@Document({ collection: 'cards' })
class Card extends BaseDocument {
  @Prop() readonly number?: string;
}

const cardsOn = (backend) => storage.own(new Meerkat({ backend, models: [Card] })).collection(Card);
const isStream = (command) => Boolean(command.pipeline?.[0].$changeStream);

function observed(options = {}, uri = storage.uri) {
  const client = storage.own(new MongoClient(uri, { appName, monitorCommands: true, ...options }));
  const commands = [];
  client.on('commandStarted', ({ command }) => commands.push(command));
  return { client, commands, backend: (more = {}) => new MongoBackend({ db: client.db(), ...more }) };
}

async function failPoint(mode, data) {
  const set = (mode) =>
    storage.db.admin().command({ configureFailPoint: 'failCommand', mode, data: { ...data, appName } });
  await set(mode);
  return storage.own({ close: () => set('off') });
}

afterEach(() => void jest.restoreAllMocks());

describe('a Mongoose connection', () => {
  async function connected(options = {}) {
    const connection = storage.own(await mongoose.createConnection(storage.uri).asPromise());
    const backend = new MongoBackend({ connection });
    return { connection, cards: cardsOn(backend), deeme: newDeeme({ backend, ...options }) };
  }

  test('is followed when it is closed and opened again', async () => {
    const { connection, cards, deeme } = await connected({ pollInterval: '1h' });
    const ran = [];
    await deeme.worker.work('q', (n) => void ran.push(n));
    await cards.create({});
    await connection.close();
    await connection.openUri(storage.uri, { monitorCommands: true });
    const commands = [];
    connection.on('commandStarted', ({ command }) => commands.push(command));

    await deeme.transaction(() => Promise.all([deeme.worker.add('q', 1), cards.create({})]));
    await connection.transaction((session) => deeme.worker.with({ session }).add('q', 2));
    await until(() => commands.some((command) => command.getMore));
    await newWorker().add('q', 3);
    await until(() => ran.length === 3);
    expect(await cards.count()).toBe(2);
  });

  test('may come from useDb() of one that is still connecting', async () => {
    const connection = storage.own(mongoose.createConnection(storage.uri)).useDb(storage.db.databaseName);
    expect(await newWorker({ backend: new MongoBackend({ connection }) }).add('q')).toMatchObject({ created: true });
  });

  test('stays closed, and calls say so', async () => {
    const logger = recordingLogger();
    const { connection, cards, deeme } = await connected({ logger });
    await deeme.worker.work('q', () => {});
    await cards.count();
    await connection.close();
    const calls = [
      () => deeme.worker.add('q'),
      () => deeme.worker.addMany('q', [1, 2]),
      () => deeme.emit('x'),
      () => deeme.transaction(() => deeme.worker.add('q')),
      () => cards.findOne({}),
    ];
    for (const call of calls) await expect(call()).rejects.toMatchObject(withCode('UNREACHABLE', 'has been closed'));
    await until(() => logger.lines.some((line) => line.includes('has been closed')));
    expect(connection.getClient().topology).toBeUndefined();
  });
});

describe('a boot', () => {
  test('waits for an election that outlasts the first contact', async () => {
    const set = await startReplicaSet();
    storage.own({ close: () => set.stop() });
    const { client } = observed({}, set.getUri());
    await client.db('admin').command({ replSetStepDown: 7, secondaryCatchUpPeriodSecs: 0, force: true });
    const uris = [set.getUri('a'), set.getUri('b').replace(/\?.*/, '?directConnection=true')];
    const jobs = await Promise.all(uris.map((uri) => newWorker({ backend: new MongoBackend({ uri }) }).add('q')));
    expect(jobs).toMatchObject([{ created: true }, { created: true }]);
  });

  test('goes on when the primary steps down under it', async () => {
    await failPoint({ times: 1 }, { failCommands: ['createIndexes'], errorCode: 11602 });
    expect(await newWorker({ backend: observed().backend() }).add('q')).toMatchObject({ created: true });
  });

  test("does not wait the driver's 30 s for a server that is not there", async () => {
    const wire = storage.own(await startWire(storage.uri));
    wire.state = 'down';
    const error = await new MongoBackend({ uri: wire.uri() }).open().catch((reason) => reason);
    expect(error).toMatchObject(withCode('UNREACHABLE', 'Check that the server is running'));
  }, 25_000);
});

describe('warnings', () => {
  test.each([
    [1, 1, 0],
    [2, 2, 1],
  ])('a pool of %i under %i backends opens %i change streams, and polls', async (maxPoolSize, backends, streams) => {
    const { commands, backend } = observed({ maxPoolSize });
    const logger = recordingLogger();
    for (const n of range(backends)) await newWorker({ backend: backend(), logger }).work(`q${n}`, () => n);
    await until(() => logger.lines.length > 0);
    for (const n of range(backends)) expect(await (await newWorker().add(`q${n}`)).result()).toBe(n);
    expect(commands.filter(isStream)).toHaveLength(streams);
    expect(logger.lines).toEqual([expect.stringMatching(/maxPoolSize=\d leaves no connection.*Raise maxPoolSize/)]);
  });

  test('a change stream that is refused gets one', async () => {
    const { commands, backend } = observed();
    const logger = recordingLogger();
    const namespace = `${storage.db.databaseName}.$cmd.aggregate`;
    await failPoint('alwaysOn', { failCommands: ['aggregate'], errorCode: 13, namespace });
    await newWorker({ backend: backend(), logger }).work('q', () => {});
    await until(() => commands.filter(isStream).length >= 5);
    expect(logger.lines).toEqual([expect.stringMatching(/Could not open a change stream.*readWrite.*failpoint/)]);
  });

  test('a missing majority gets one, however many share the backend', async () => {
    const [backend, logger] = [observed().backend(), recordingLogger()];
    const workers = range(2).map(() => newWorker({ backend, logger }));
    for (const worker of workers) await worker.add('q');
    const writeConcernError = { code: 64, errmsg: 'waiting for replication timed out', errInfo: { wtimeout: true } };
    await failPoint('alwaysOn', { failCommands: ['insert'], writeConcernError });
    for (const worker of workers) await expect(worker.add('q')).rejects.toMatchObject({ code: 'UNREACHABLE' });
    expect(logger.lines).toEqual([expect.stringMatching(/cannot reach a majority.*an arbiter/)]);
  });
});

describe('errors', () => {
  test.each([{ closeConnection: true }, { errorCode: 10107 }, { errorCode: 89 }])(
    'a server lost by %j is UNREACHABLE, in one call and in a batch',
    async (fault) => {
      const backend = observed().backend();
      const [worker, cards] = [newWorker({ backend }), cardsOn(backend)];
      await Promise.all([worker.add('q'), cards.count()]);
      await failPoint('alwaysOn', { failCommands: ['insert'], ...fault });
      const calls = [worker.add('q'), worker.addMany('r', [1, 2]), ...range(3).map(() => cards.create({}))];
      const codes = (await Promise.allSettled(calls)).map(({ reason }) => reason?.code);
      expect(codes).toEqual(calls.map(() => 'UNREACHABLE'));
      await expect(worker.add('q')).rejects.toMatchObject({ code: 'UNREACHABLE' });
    },
  );

  test('an SRV name that does not resolve is UNREACHABLE', async () => {
    const failure = Object.assign(new Error('querySrv ENOTFOUND'), { code: 'ENOTFOUND' });
    for (const name of ['resolve', 'resolveSrv', 'resolveTxt'])
      jest.spyOn(dns.promises, name).mockRejectedValue(failure);
    const opening = new MongoBackend({ uri: 'mongodb+srv://cluster.example.invalid/shop' }).open();
    await expect(opening).rejects.toMatchObject({ ...withCode('UNREACHABLE', 'host name'), cause: failure });
  });

  test("a validator's refusal keeps no value", async () => {
    await storage.db.createCollection('cards', {
      validator: { $jsonSchema: { properties: { number: { maxLength: 4 } } } },
    });
    const backend = storage.backend();
    const [deeme, cards] = [newDeeme({ backend }), cardsOn(backend)];
    await cards.create({ number: '1' });
    const create = () => cards.create({ number: 'made-up-value' });
    const calls = [
      create,
      () => deeme.transaction(() => Promise.all([create(), create()])),
      () => cards.updateMany({}, { $set: { number: 'made-up-value' } }),
    ];
    for (const call of calls) {
      const error = await call().catch((reason) => reason);
      expect(error).toMatchObject(withCode('STORAGE_FAILED', 'validator'));
      expect(inspect(error, { depth: 20 })).not.toContain('made-up-value');
    }
  });
});

describe('under the strict Stable API, which refuses $currentOp', () => {
  test('it is asked once, and silent requests still end', async () => {
    const wire = storage.own(await startWire(storage.uri));
    const serverApi = { version: '1', strict: true };
    const { commands, backend } = observed({ serverApi, serverSelectionTimeoutMS: 2000, w: 1 }, wire.uri());
    const logger = recordingLogger();
    await newWorker().add('q');
    const shared = backend({ requestTimeout: 50 });
    const [worker, cards] = [newWorker({ backend: shared, logger }), cardsOn(shared)];
    await Promise.all([worker.add('q'), cards.count()]);
    const silence = withCode('UNREACHABLE', 'does not say what it is working on');
    void wire.silence('insert', 'deeme_jobs');
    await expect(worker.add('q')).rejects.toMatchObject(silence);
    void wire.silence('find', 'cards');
    await expect(cards.findOne({})).rejects.toMatchObject(silence);
    expect(commands.filter((command) => command.pipeline?.[0].$currentOp)).toHaveLength(1);
    expect(logger.lines).toEqual([]);
  });
});
