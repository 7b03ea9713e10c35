import assert from 'node:assert/strict';
import type { Backend } from '../../backends/contract/backend.js';
import type { SubscriptionRecord } from '../../backends/contract/subscription-store.js';
import type { ConformanceCase } from './conformance-case.js';
import { assertSame, eventually, HOUR } from './queue-probe.js';

function subscription(id: string, fields: Partial<SubscriptionRecord> = {}): SubscriptionRecord {
  const routing = { events: [id], routes: [id], queue: `$${id}`, inherited: [] };
  const kind = { delivery: 'direct', once: false, target: { kind: 'listener' } } as const;
  return {
    id,
    generation: 'first',
    app: 'app',
    name: `$${id}`,
    ...routing,
    ...kind,
    createdAt: 1.5,
    seenAt: 1,
    ...fields,
  };
}

const idsOf = (records: readonly SubscriptionRecord[]): string[] => records.map(({ id }) => id);

/** Subscriptions, schedules and permits. */
export const registryCases: readonly ConformanceCase[] = [
  {
    name: 'subscriptions: put keeps or refreshes what exists, and has one winner under a race',
    async run({ subscriptions }: Backend): Promise<void> {
      const first = subscription('a', { inherited: ['x'] });
      const second = subscription('a', {
        generation: 'second',
        queue: 'new',
        createdAt: 9,
        routes: ['b'],
        inherited: ['y'],
      });
      assertSame([await subscriptions.put(first, 'keep'), await subscriptions.put(second, 'keep')], [first, first]);
      assertSame(await subscriptions.put(second, 'refresh'), { ...first, routes: ['b'], inherited: ['x', 'y'] });
      assertSame([idsOf(await subscriptions.find(['a'])), idsOf(await subscriptions.find(['b']))], [[], ['a']]);
      const rivals = ['1', '2', '3', '4'].map((generation) => subscription('raced', { generation }));
      const stored = await Promise.all(rivals.map((rival) => subscriptions.put(rival, 'refresh')));
      assert.equal(new Set(stored.map(({ generation }) => generation)).size, 1);
    },
  },
  {
    name: 'subscriptions: are found by route, listed oldest first, touched, and removed by generation',
    async run(backend: Backend): Promise<void> {
      const { subscriptions } = backend;
      await subscriptions.put(
        subscription('young', { routes: ['x', 'y'], createdAt: 2.25, expireAfter: HOUR }),
        'keep',
      );
      await subscriptions.put(subscription('old', { app: 'other', createdAt: 2.125 }), 'keep');
      assertSame(idsOf(await subscriptions.find(['x', 'y', 'z'])), ['young']);
      assertSame(idsOf(await subscriptions.list()), ['old', 'young']);
      assertSame(
        [idsOf(await subscriptions.list({ app: 'other' })), idsOf(await subscriptions.listHeld())],
        [['old'], ['young']],
      );
      assertSame(await subscriptions.touch(['young', 'unknown']), ['young']);
      const [touched] = await subscriptions.list({ ids: ['young'] });
      assert.ok(Math.abs(touched!.seenAt - backend.now()) < HOUR);
      assertSame(
        [await subscriptions.removeUnseen('young', 1), await subscriptions.removeUnseen('old', 1)],
        [false, true],
      );
      assertSame(
        [await subscriptions.remove('young', 'second'), await subscriptions.remove('young', 'first')],
        [false, true],
      );
      assertSame(await subscriptions.find(['x']), []);
    },
  },
  {
    name: 'subscriptions: changes in a transaction appear at its commit, and never after a rollback',
    needsTransactions: true,
    async run(backend: Backend): Promise<void> {
      const { subscriptions } = backend;
      await subscriptions.put(subscription('old'), 'keep');
      const attempt = (id: string): Promise<void> =>
        backend.runTransaction(async (handle) => {
          assert.equal(await subscriptions.remove('old', 'first', handle), true);
          await subscriptions.put(subscription(id), 'keep', handle);
          assertSame(idsOf(await subscriptions.list()), ['old']);
          if (id === 'aborted') throw new RangeError(id);
        });
      await assert.rejects(attempt('aborted'), RangeError);
      await attempt('committed');
      assertSame(idsOf(await subscriptions.list()), ['committed']);
    },
  },
  {
    name: 'schedules: keep their next time unless the timing changes, and advance only from it',
    async run({ schedules }: Backend): Promise<void> {
      const schedule = { name: '$a', timing: { every: 5 }, queue: '$q', payload: '$1', priority: 0, nextAt: 1000 };
      await schedules.put({ ...schedule, key: 'k' });
      await schedules.put({ ...schedule, payload: '$2', nextAt: 2000 });
      await schedules.advance('$a', 999, 3000);
      assertSame(await schedules.list(), [{ ...schedule, payload: '$2' }]);
      await schedules.advance('$a', 1000, 3000);
      await schedules.put({ ...schedule, name: 'b', nextAt: 2000 });
      assertSame((await schedules.list(1))[0]?.name, 'b');
      await schedules.put({ ...schedule, timing: { cron: '* * * * *', timezone: 'UTC' }, nextAt: 10 });
      assertSame((await schedules.list())[0]?.nextAt, 10);
      assertSame([await schedules.remove('$a'), await schedules.remove('$a')], [true, false]);
    },
  },
  {
    name: 'permits: racing takers get no more than the limit, and the window moves on',
    async run({ queues }: Backend): Promise<void> {
      const rate = { max: 10, per: HOUR };
      assert.equal((await queues.takePermits('q', rate, 0)).left, 10);
      const grants = await Promise.all([4, 4, 4, 4].map((wanted) => queues.takePermits('q', rate, wanted)));
      assertSame(grants.map(({ granted }) => granted).sort(), [0, 2, 4, 4]);
      assert.ok((await queues.takePermits('q', rate, 1)).refillIn > HOUR / 2);
      await eventually(
        'permits came back',
        async () => (await queues.takePermits('q', { ...rate, per: 50 }, 0)).left === 10,
      );
    },
  },
];
