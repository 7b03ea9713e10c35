import { createRequire } from 'node:module';
import { expect, jest, test } from '@jest/globals';
import mongoose from 'mongoose';
import { MongoBackend } from '../../src/index.js';
import { describeBackends, MONGO_KINDS } from '../support/backends.js';
import { instancesOn, range } from '../support/instances.js';

let copy;
jest.isolateModules(() => (copy = createRequire(import.meta.url)('mongodb')));

describeBackends(
  'jobs on a db from a second copy of the driver',
  (storage) => {
    function newWorker() {
      expect(copy.Timestamp).not.toBe(mongoose.mongo.Timestamp);
      const client = storage.own(new copy.MongoClient(storage.uri));
      return instancesOn(storage).newWorker({ backend: new MongoBackend({ db: client.db() }) });
    }

    test("one caller's repeated id fails no other", async () => {
      const worker = newWorker();
      await worker.add('q', 0, { id: 2 });
      const jobs = await Promise.all(range(4).map((id) => worker.add('q', id, { id })));
      expect(jobs.map(({ created }) => created)).toEqual([true, true, false, true]);
    });

    test('those of one key run in order', async () => {
      const worker = newWorker();
      const seen = [];
      await worker.addMany('q', range(5), { key: 'k' });
      await worker.work('q', (n) => void seen.push(n));
      await worker.drain();
      expect(seen).toEqual(range(5));
    });

    test('those that were added together can be pulled one by one', async () => {
      const worker = newWorker();
      await worker.addMany('q', range(50));
      expect((await worker.dequeue('q')).data).toBe(0);
    });
  },
  MONGO_KINDS,
);
