import { expect, test } from '@jest/globals';
import { DeemeAdmin } from '../../src/index.js';
import { describeBackends, MONGO_KINDS } from '../support/backends.js';
import { instancesOn, recorder, recordingLogger } from '../support/instances.js';
import { until } from '../support/waiting.js';

describeBackends(
  'a database that is wiped under a running app',
  (storage) => {
    const { newDeeme } = instancesOn(storage);
    const wipes = {
      dropped: () => storage.db.dropDatabase(),
      emptied: async () => Promise.all((await storage.db.collections()).map((each) => each.deleteMany({}))),
    };

    test.each(Object.keys(wipes))('%s: its very next emits and adds are served, each time', async (wipe) => {
      const [deeme, direct, queued, broadcast, job] = [newDeeme(), recorder(), recorder(), recorder(), recorder()];
      await deeme.on('x', direct, { name: 'direct' });
      await deeme.on('x', queued, { name: 'queued', delivery: 'queued' });
      await deeme.on('y', broadcast);
      await deeme.worker.work('q', (n) => job(n));
      for (const n of [1, 2]) {
        await wipes[wipe]();
        await deeme.worker.add('q', n, { key: 'k' });
        await deeme.emit(n === 1 ? 'x' : 'y', n);
        await deeme.emit(n === 1 ? 'y' : 'x', n);
        await deeme.drain();
      }
      expect([direct, queued, broadcast, job].map(({ calls }) => calls.flat())).toEqual(Array(4).fill([1, 2]));
      expect(await new DeemeAdmin(deeme).queues()).toContainEqual(expect.objectContaining({ name: 'q', done: 1 }));
    });

    test('processes that emit nothing subscribe again by themselves', async () => {
      const replicas = [1, 2].map(() => newDeeme({ defaults: { lease: 900 } }));
      for (const [index, deeme] of replicas.entries()) await deeme.on('x', () => {}, { name: `n${index}` });
      const api = newDeeme({ app: 'api' });
      await api.drain();
      await wipes.dropped();
      await until(async () => (await api.subscribers('x').catch(() => [])).length === 2);
      expect(await api.subscribers('x')).toMatchObject([{ name: 'n0' }, { name: 'n1' }]);
    });

    test('an unsubscribe by another process is no wipe', async () => {
      const [logger, listener] = [recordingLogger(), recorder()];
      const deeme = newDeeme({ logger });
      await deeme.on('x', listener, { name: 'n' });
      await newDeeme().unsubscribe('x');
      await deeme.emit('x');
      expect([listener.calls, logger.lines]).toEqual([[], [expect.stringContaining('removed by another process')]]);
    });
  },
  MONGO_KINDS,
);
