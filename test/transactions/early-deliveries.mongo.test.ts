import { expect, test } from '@jest/globals';
import mongoose from 'mongoose';
import { MongoBackend } from '../../src/index.js';
import { describeBackends } from '../support/backends.js';
import { instancesOn, range, recorder } from '../support/instances.js';

describeBackends(
  'an emit in a transaction, after others of its event',
  (storage) => {
    const { newDeeme } = instancesOn(storage);

    /** An emitter whose last emit went to one subscriber of another app. */
    async function primed() {
      const client = storage.own(new mongoose.mongo.MongoClient(storage.uri, { monitorCommands: true }));
      const backend = new MongoBackend({ db: client.db() });
      const [deeme, other, first] = [newDeeme({ backend }), newDeeme({ app: 'other' }), recorder()];
      const subscription = await other.on('x', first, { name: 'first' });
      // Only a transaction that has begun writes early.
      const inTransaction = (work) =>
        deeme.transaction((session) => deeme.worker.add('q', 'earlier').then(() => work(session)));
      const emit = (...args) => inTransaction(() => deeme.emit('x', ...args));
      await emit('earlier');
      await other.drain();
      first.calls.length = 0;
      const waiting = () => storage.db.collection('deeme_jobs').countDocuments({ payload: { $not: /earlier/ } });
      return { client, backend, deeme, other, first, subscription, inTransaction, emit, waiting };
    }

    test('writes before it knows who subscribes', async () => {
      const { client, other, first, emit } = await primed();
      const steps = [];
      client.on('commandStarted', ({ command }) => command.insert && steps.push('write'));
      client.on('commandSucceeded', ({ reply }) => reply.cursor?.firstBatch?.[0]?.routes && steps.push('answer'));
      await emit(1);
      await other.drain();
      expect([steps.slice(0, 3), first.calls]).toEqual([['write', 'write', 'answer'], [[1]]]);
    });

    test('reaches a subscription that another process made inside it, and each once', async () => {
      const { deeme, other, first } = await primed();
      const second = recorder();
      await deeme.transaction(async () => {
        await deeme.worker.add('q');
        await other.on('x', second, { name: 'second' });
        await deeme.emit('x', 1);
      });
      await other.drain();
      expect([first.calls, second.calls]).toEqual([[[1]], [[1]]]);
    });

    test.each([
      ['stores nothing for', 1],
      ['does not refuse a function for', () => {}],
    ])('%s a subscription that is gone', async (_, payload) => {
      const { subscription, emit, waiting } = await primed();
      await subscription.unsubscribe();
      await emit(payload);
      expect(await waiting()).toBe(0);
    });

    test('refuses a payload that cannot be stored, and lets the transaction go on', async () => {
      const { deeme, other, first, inTransaction } = await primed();
      await inTransaction(async () => {
        await expect(deeme.emit('x', () => {})).rejects.toThrow('args[0]');
        await deeme.emit('x', 2);
      });
      await other.drain();
      expect(first.calls).toEqual([[2]]);
    });

    test('leaves nothing behind when its lookup fails, and the caller commits all the same', async () => {
      const { backend, deeme, inTransaction, waiting } = await primed();
      backend.subscriptions.find = () => Promise.reject(new Error('no answer'));
      await inTransaction(() => expect(deeme.emit('x', 1)).rejects.toThrow('no answer'));
      expect(await waiting()).toBe(0);
    });

    test("does not race the application's own first call to begin the transaction", async () => {
      const { client, deeme } = await primed();
      const steps = [];
      client.on('commandStarted', ({ command }) => command.insert && steps.push('write'));
      client.on('commandSucceeded', ({ reply }) => reply.cursor?.firstBatch?.[0]?.routes && steps.push('answer'));
      await deeme.transaction(() => deeme.emit('x', 1));
      expect(steps.slice(0, 2)).toEqual(['answer', 'write']);
    });

    test('is not overtaken by later emits when the subscribers have changed', async () => {
      const { deeme, other, inTransaction } = await primed();
      const [once, local] = [recorder(), recorder()];
      await other.once('x', once, { name: 'once' });
      await deeme.on('x', local, { delivery: 'local' });
      await inTransaction(() => Promise.all([1, 2, 3].map((n) => deeme.emit('x', n))));
      await other.drain();
      expect([once.calls.flat(), local.calls.flat()]).toEqual([[1], [1, 2, 3]]);
    });

    test('keeps the order of a key, and delivers an id once, when the subscribers have changed', async () => {
      const { deeme, other, first, inTransaction } = await primed();
      await other.on('x', () => {}, { name: 'second' });
      await inTransaction(() => Promise.all(range(5).map((n) => deeme.with({ key: 'k' }).emit('x', n))));
      await other.drain();
      for (const name of ['third', 'fourth']) {
        await other.on('x', () => {}, { name });
        await inTransaction(() => deeme.with({ id: 'one' }).emit('x', 5));
        await other.drain();
      }
      expect(first.calls.flat()).toEqual(range(6));
    });
  },
  ['replica set'],
);
