import { expect, test } from '@jest/globals';
import { describeBackends } from '../support/backends.js';
import { HOUR, openProbe } from '../support/probe.js';
import { until } from '../support/waiting.js';

describeBackends('a job that is cancelled while it runs', (storage) => {
  const WAYS = [
    ['it has no retention', (jobs) => jobs.cancel('q', ['a'], 0), ['b', 'c']],
    [
      'it is retried',
      async (jobs) => (await jobs.cancel('q', ['a'], 0)) + (await jobs.retry('q', ['a'])),
      ['b', 'a', 'c'],
    ],
    [
      'it is retried and cancelled again',
      async (jobs) => [
        await jobs.cancel('q', ['a'], HOUR),
        await jobs.retry('q', ['a']),
        await jobs.cancel('q', ['a'], 0),
      ],
      ['b', 'c'],
    ],
  ];

  async function runAll(q) {
    const order = [];
    while (order.at(-1) !== 'c') {
      const [held] = await until(() => q.claim().then((claimed) => claimed.length > 0 && claimed));
      expect(await q.claimIds()).toEqual([]);
      order.push(held.id);
      await q.settle([held]);
    }
    return order;
  }

  test.each(WAYS)('keeps its key until its handler ends, though %s', async (_, act, order) => {
    const { jobs, q } = await openProbe(storage);
    await q.add(['a', 'b'], { key: 'k' });
    const held = await q.claim();
    await act(jobs);
    await q.add(['c'], { key: 'k' });
    await jobs.removeExpired();
    expect([await q.claimIds(), await q.claimIds(), await jobs.renew(held)]).toEqual([[], [], [false]]);
    expect(await q.settle(held)).toEqual([false]);
    expect(await runAll(q)).toEqual(order);
    await jobs.removeExpired();
    expect((await q.get('a'))?.state).toBe(order.includes('a') ? 'done' : undefined);
  });

  test.each(WAYS)('frees its key when the lease of its dead worker ends, though %s', async (_, act, order) => {
    const { jobs, q } = await openProbe(storage);
    await q.add(['a', 'b'], { key: 'k' });
    await q.claim({ lease: 300 });
    await act(jobs);
    await q.add(['c'], { key: 'k' });
    expect(await runAll(q)).toEqual(order);
  });
});
