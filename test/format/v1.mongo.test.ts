import { readFileSync } from 'node:fs';
import { expect, test } from '@jest/globals';
import mongoose from 'mongoose';
import { Meerkat } from '../../src/index.js';
import { describeBackends, MONGO_KINDS } from '../support/backends.js';
import { instancesOn, recorder } from '../support/instances.js';
import { until } from '../support/waiting.js';
import { Money, OPTIONS, Person, RICH } from './contents.js';

describeBackends(
  'a database of format 1',
  (storage) => {
    test('opens whole', async () => {
      const dump = mongoose.mongo.BSON.EJSON.parse(readFileSync(new URL('v1.json', import.meta.url), 'utf8'));
      for (const [name, { indexes, rows }] of Object.entries(dump)) {
        await storage.db.collection(name).createIndexes(indexes);
        await storage.db.collection(name).insertMany(rows);
      }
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
    });
  },
  MONGO_KINDS,
);
