import { expect, test } from '@jest/globals';
import { describeBackends } from '../support/backends.js';
import { instancesOn, range } from '../support/instances.js';
import { gate, sleep, until } from '../support/waiting.js';

describeBackends('jobs with keys', (storage) => {
  const { newWorker } = instancesOn(storage);

  test('run one at a time and in order, across workers and retries', async () => {
    const done = { a: [], b: [], c: [] };
    const running = new Set();
    let overlaps = 0;
    const handler = async ({ key, n }, job) => {
      if (running.has(key)) overlaps++;
      running.add(key);
      await sleep(1);
      running.delete(key);
      if (n % 7 === 0 && job.attempt === 1) throw new Error('again');
      done[key].push(n);
    };
    const workers = range(3).map(() => newWorker());
    await Promise.all(workers.map((worker) => worker.work('q', handler, { backoff: 5 })));
    for (const n of range(30)) {
      await Promise.all(Object.keys(done).map((key) => workers[n % 3].add('q', { key, n }, { key, priority: n })));
    }
    await until(() => Object.values(done).flat().length === 90);
    expect(done).toEqual({ a: range(30), b: range(30), c: range(30) });
    expect(overlaps).toBe(0);
  });

  test('keep the order of one addMany, and drain() follows each line to its end', async () => {
    const worker = newWorker();
    const seen = range(1200).map(() => []);
    await worker.addMany('q', range(3600), (n) => ({ key: n % 1200 }));
    await worker.work('q', (n) => void seen[n % 1200].push(n));
    await worker.drain();
    expect(seen).toEqual(range(1200).map((key) => [key, key + 1200, key + 2400]));
  });

  test('a delayed or retrying job holds its key; a dead or cancelled one frees it', async () => {
    const worker = newWorker();
    const seen = [];
    const handler = (name) => {
      if (name === 'fails') throw new Error('no');
      seen.push(name);
    };
    await worker.work('q', handler, { backoff: '1h' });
    const delayed = await worker.add('q', 'delayed', { key: 'a', delay: '1h' });
    await worker.add('q', 'fails', { key: 'b' });
    await worker.add('q', 'fails', { key: 'c', attempts: 1 });
    await worker.addMany('q', ['a', 'b', 'c', 'd'], (key) => ({ key }));
    await worker.drain();
    expect(seen.sort()).toEqual(['c', 'd']);
    await delayed.cancel();
    await worker.drain();
    expect(seen).toEqual(['c', 'd', 'a']);
  });

  test('a job that is cancelled while it runs keeps its key until its handler ends', async () => {
    const [worker, other] = [newWorker(), newWorker()];
    const [started, finish] = [gate(), gate()];
    await worker.work('q', () => (started.open(), finish.opened), { concurrency: 1 });
    const [first, second] = await other.addMany('q', [1, 2], { key: 'k' });
    await started.opened;
    await first.cancel();
    expect(await other.dequeue('q')).toBeUndefined();
    finish.open('second ran');
    expect(await second.result()).toBe('second ran');
  });

  test('a repeated id does not strand the rest of its line', async () => {
    const worker = newWorker({ pollInterval: '60s' });
    await worker.work('q', (id) => id);
    await (await worker.add('q', 'b', { id: 'b', key: 'k' })).result();
    const [a] = await worker.addMany('q', ['a', 'b'], (id) => ({ id, key: 'k' }));
    expect(await a.result({ timeout: '20s' })).toBe('a');
  });
});
