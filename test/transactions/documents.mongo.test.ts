import { describe, expect, test } from '@jest/globals';
import mongoose from 'mongoose';
import { Collection, Meerkat, MongoBackend, Repository } from '../../src/index.js';
import { Order, Person } from '../documents/fixtures/models.js';
import { useStorage } from '../support/backends.js';
import { instancesOn, recorder } from '../support/instances.js';
import { usePrograms } from '../support/programs.js';
import { gate, until } from '../support/waiting.js';

@Collection(Person)
class People extends Repository<Person> {
  readonly #suffix = '!';
  readonly hireAfter = (moment) => moment.then(() => this.create({ name: 'late' }));
  readonly hire = (name: string) => this.create({ name: name + this.#suffix });
}

describe('documents in transactions, on a server', () => {
  const storage = useStorage('faulty');
  const start = usePrograms();
  const appName = 'documents-in-transactions';

  async function shop() {
    const connection = storage.own(await mongoose.createConnection(storage.uri, { appName }).asPromise());
    const backend = new MongoBackend({ connection });
    const deeme = instancesOn(storage).newDeeme({ backend });
    const meerkat = storage.own(new Meerkat({ backend, events: deeme, models: [People] }));
    return { connection, deeme, people: meerkat.collection(People), orders: meerkat.collection(Order) };
  }

  function failOnce(command, data) {
    const failPoint = { configureFailPoint: 'failCommand', mode: { times: 1 } };
    return storage.db.admin().command({ ...failPoint, data: { failCommands: [command], appName, ...data } });
  }

  test("what a collection's method starts for after the application's commit runs outside", async () => {
    const { connection, people } = await shop();
    const committed = gate();
    const late = await connection.transaction(async (session) => [
      people.with({ session }).hireAfter(committed.opened),
    ]);
    committed.open();
    expect((await late[0]).name).toBe('late');
  });

  test('a lone findId survives one retryable error', async () => {
    const { people } = await shop();
    const { _id } = await people.create({ name: 'Ann' });
    await failOnce('find', { errorCode: 262, namespace: `${storage.db.databaseName}.people` });
    expect((await people.findId(_id)).name).toBe('Ann');
  });

  test.each(['insert', 'findAndModify', 'commitTransaction'])(
    'a transient error in %s is retried, and applies once',
    async (command) => {
      const { deeme, people, orders } = await shop();
      const listener = recorder();
      await deeme.on('order.created', listener, { name: 'audit' });
      await orders.create({ total: 0 });
      const ann = await people.create({ name: 'Ann' });
      await deeme.drain();
      let attempts = 0;
      await failOnce(command, { errorCode: 112, errorLabels: ['TransientTransactionError'] });
      await deeme.transaction(async () => {
        attempts++;
        await orders.create({ total: 1 });
        await ann.updateInc('likes');
      });
      await deeme.drain();
      expect([attempts, ann.likes, await orders.count({ total: 1 }), listener.calls.length]).toEqual([2, 1, 1, 2]);
    },
  );

  test('a shared insert that misses its write concern is acknowledged to nobody', async () => {
    const { people } = await shop();
    await people.create({ name: 'Ann' });
    await failOnce('insert', { writeConcernError: { code: 64, errmsg: 'waiting for replication timed out' } });
    const outcomes = await Promise.allSettled(['Ann', 'Bea'].map((name) => people.create({ name })));
    expect(outcomes.map(({ reason }) => reason?.code)).toEqual(['STORAGE_FAILED', 'STORAGE_FAILED']);
  });

  test("the session serves the application's own models", async () => {
    const { connection, deeme, people } = await shop();
    const Note = connection.model('Note', new mongoose.Schema({ text: String }));
    await Note.init();
    const failing = deeme.transaction(async (session) => {
      await Note.create([{ text: 'a' }], { session });
      await people.create({ name: 'Ann' });
      throw new Error('abort');
    });
    await expect(failing).rejects.toThrow('abort');
    expect([await Note.countDocuments(), await people.count()]).toEqual([0, 0]);
  });

  test.each([
    ['commitTransaction', 1],
    ['abortTransaction', 0],
  ])("with({ session }) joins the application's transaction, up to %s", async (end, kept) => {
    const { connection, deeme, people, orders } = await shop();
    const listener = recorder();
    await instancesOn(storage).newDeeme({ app: 'billing' }).on('order.created', listener, { name: 'audit' });
    const session = await connection.startSession();
    session.startTransaction();
    const ann = await people.with({ session }).hire('Ann');
    await ann.updateInc('likes');
    const [found] = await people.with({ session }).find().all();
    await found.updateInc('likes');
    await orders.with({ session }).create({ total: 1 });
    expect([found.likes, await people.count(), await orders.count()]).toEqual([2, 0, 0]);
    await session[end]();

    expect([await people.count({ name: 'Ann!', likes: 2 }), await orders.count()]).toEqual([kept, kept]);
    expect(await ann.updateInc('likes')).toBe(kept === 1);
    await expect(people.with({ session }).count()).rejects.toMatchObject({ code: 'NO_TRANSACTION' });
    await session.endSession();
    await deeme.emit('order.created', 'last');
    await until(() => listener.calls.some(([payload]) => payload === 'last') && listener.calls.length > kept);
    expect(listener.calls).toHaveLength(kept + 1);
  });

  test('a session from another client is refused', async () => {
    const [{ people }, { connection }] = [await shop(), await shop()];
    const session = await connection.startSession();
    session.startTransaction();
    await expect(people.with({ session }).hire('Ann')).rejects.toMatchObject({ code: 'FOREIGN_SESSION' });
    await session.endSession();
  });

  test('a process killed right after its commit still has its event delivered', async () => {
    const { deeme, orders } = await shop();
    const listener = recorder();
    await deeme.on('order.created', listener, { name: 'audit' });
    const committer = start(new URL('../documents/programs/committer.ts', import.meta.url), {
      env: { URI: storage.uri },
    });
    await expect(committer.call('orderAndDie')).rejects.toThrow('SIGKILL');
    await until(() => listener.calls.length > 0);
    expect(listener.calls).toEqual([[(await orders.findOne({})).toJSON()]]);
  });
});
