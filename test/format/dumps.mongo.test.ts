import { readFileSync } from 'node:fs';
import { expect, test } from '@jest/globals';
import mongoose from 'mongoose';
import { idsOf } from '../../src/backends/mongo/jobs/bundle-row.js';
import { FORMAT_VERSION } from '../../src/backends/mongo/stored-format.js';
import { Meerkat } from '../../src/index.js';
import { describeBackends, MONGO_KINDS } from '../support/backends.js';
import { instancesOn, range, recorder } from '../support/instances.js';
import { until } from '../support/waiting.js';
import { Money, OPTIONS, Person, RICH } from './contents.js';

describeBackends(
  'a stored database',
  (storage) => {
    async function restore(version) {
      const text = readFileSync(new URL(`v${version}.json`, import.meta.url), 'utf8');
      await storage.db.dropDatabase();
      for (const [name, { indexes, rows }] of Object.entries(mongoose.mongo.BSON.EJSON.parse(text))) {
        await storage.db.collection(name).createIndexes(indexes);
        await storage.db.collection(name).insertMany(rows);
      }
    }

    test.each([1, 2])('of format %i opens whole', async (version) => {
      await restore(version);
      const deeme = instancesOn(storage).newDeeme(OPTIONS);
      const { worker } = deeme;

      const [audit, first, receipts] = [recorder(), recorder(), []];
      await deeme.on('order.*', audit, { name: 'audit', attempts: 3 });
      await deeme.once('order.paid', first, { name: 'first', delivery: 'queued' });
      await deeme.define('receipt', ({ data }) => receipts.push(data.to), { context: true });
      await deeme.drain();
      expect([audit.calls, first.calls, receipts]).toEqual([[[RICH]], [[RICH]], ['ada']]);
      expect(audit.calls[0][0].instances[0]).toBeInstanceOf(Money);

      await deeme.on('order.paid', 'receipt', { data: { to: 'ada' } });
      await deeme.with({ id: 'paid-1' }).emit('order.paid', 'a repeat');
      for (const event of ['order.refunded', 'order.refunded', 'roar']) await deeme.emit(event, 3);
      await deeme.drain();
      expect([audit.calls.length, receipts, globalThis.roared]).toEqual([3, ['ada', 'bob'], 3]);

      const finished = await Promise.all(['done', 'dead', 'cancelled'].map((id) => worker.job('finished', id)));
      expect(finished).toMatchObject([
        { state: 'done' },
        { state: 'dead', error: { message: 'no such file' } },
        { state: 'cancelled' },
      ]);
      expect(await finished[0].result()).toEqual(RICH);

      const ran = { open: [], paused: [], ticks: [] };
      for (const queue of Object.keys(ran))
        await worker.work(queue, (data) => void ran[queue].push(data), { concurrency: 1 });
      await until(() => ran.ticks.length > 0);
      await worker.drain();
      expect([ran.open, ran.paused, ran.ticks[0]]).toEqual([['crashed', 'k1', 'k2', 'k3'], [], 'tick']);
      expect([await worker.jobs('open'), await worker.jobs('paused')]).toEqual([1, 1]);
      expect(await (await worker.dequeue('code')).process(1)).toBe(2);

      const ada = await storage
        .own(new Meerkat({ backend: storage.backend() }))
        .collection(Person)
        .findOne({ name: 'Ada' });
      await ada.updateInc('likes', 1);
      expect([ada.likes, ada.seen.epoch]).toEqual([2, 86_400]);
      expect(await storage.db.collection('deeme_meta').findOne({ _id: 'format' })).toMatchObject({
        version: FORMAT_VERSION,
      });
    });

    test('of format 2 has all the jobs of its bundles', async () => {
      await restore(2);
      const bundles = await storage.db
        .collection('deeme_jobs')
        .find({ lane: /:bundled$/ })
        .sort({ _id: 1 })
        .toArray();
      expect(bundles.map(({ lane }) => lane)).toEqual(['done:bundled', 'running:bundled', 'ready:bundled']);
      const worker = instancesOn(storage).newWorker();
      await worker.work('bundled', (n, job) => `${n} on attempt ${job.attempt}`);
      const jobs = await Promise.all(bundles.flatMap(idsOf).map((id) => worker.job('bundled', id)));
      expect(await Promise.all(jobs.map((job) => job.result()))).toEqual(
        range(96).map((n) => (n < 48 ? n : `${n} on attempt ${n < 64 ? 2 : 1}`)),
      );
    });
  },
  MONGO_KINDS,
);
