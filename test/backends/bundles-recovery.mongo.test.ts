import { expect, test } from '@jest/globals';
import mongoose from 'mongoose';
import { MongoBackend } from '../../src/index.js';
import { describeBackends, STRICT_API } from '../support/backends.js';
import { instancesOn, range } from '../support/instances.js';
import { gate, until } from '../support/waiting.js';

describeBackends(
  'a process that freezes while it unpacks a bundle',
  (storage) => {
    const { newWorker } = instancesOn(storage);
    const connect = (serverApi) => storage.own(new mongoose.mongo.MongoClient(storage.uri, { serverApi }));

    /** A backend whose commits wait for `thaw`, once `freeze` has been called. */
    async function freezable() {
      const client = connect(STRICT_API);
      const [frozen, thaw, startSession] = [gate(), gate(), client.startSession.bind(client)];
      let isFreezing = false;
      client.startSession = (options) => {
        const session = startSession(options);
        const commit = session.commitTransaction.bind(session);
        session.commitTransaction = () => (isFreezing ? (frozen.open(), thaw.opened.then(() => commit())) : commit());
        return session;
      };
      const backend = storage.own(new MongoBackend({ db: client.db(), requestTimeout: '1m' }));
      await backend.open();
      storage.own({ close: () => thaw.open() });
      return { backend, thaw, freeze: () => ((isFreezing = true), frozen.opened) };
    }

    test.each([
      ['may not kill sessions', STRICT_API],
      ['has another serverApi', undefined],
    ])('loses it to a rival that %s, and goes on afterwards', async (_, serverApi) => {
      const { backend, freeze, thaw } = await freezable();
      const rival = newWorker({ backend: new MongoBackend({ db: connect(serverApi).db() }), retention: 0 });
      const cancelFirstOf = async (queue) => {
        const [{ id }] = await rival.addMany(queue, range(50));
        return backend.jobs.cancel(queue, [id], 60_000);
      };
      // So that the rival has to search for the transaction's number.
      for (const n of range(5)) await cancelFirstOf(`earlier${n}`);
      const frozen = freeze();
      const cancelled = cancelFirstOf('q');
      await frozen;
      const seen = [];
      await rival.work('q', (n) => void seen.push(n));
      await until(() => seen.length === 50);
      await rival.drain();
      thaw.open();
      expect([await cancelled, await cancelFirstOf('later')]).toEqual([0, 1]);
      expect([seen.length, await storage.db.collection('deeme_jobs').countDocuments({ _id: /^q/ })]).toEqual([50, 0]);
    });
  },
  ['replica set'],
);
