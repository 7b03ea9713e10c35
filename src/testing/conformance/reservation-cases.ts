import assert from 'node:assert/strict';
import type { Backend } from '../../backends/contract/backend.js';
import { Ids } from '../../foundation/ids.js';
import type { ConformanceCase } from './conformance-case.js';
import { assertSame, HOUR, type Held, QueueProbe } from './queue-probe.js';

const idsOf = (held: readonly Held[]): string[] => held.map(({ id }) => id);

/** A store without `claimReserved` passes it. */
function reservationCase(name: string, run: (q: QueueProbe, backend: Backend) => Promise<void>): ConformanceCase {
  return {
    name: `reservations: ${name}`,
    run: async (backend) => (backend.jobs.claimReserved ? run(new QueueProbe(backend), backend) : undefined),
  };
}

/** Jobs that a worker has passed on to another version of its app. */
export const reservationCases: readonly ConformanceCase[] = [
  reservationCase('a reserved job is passed over by claims, keeps its key, and spends nothing', async (q, { jobs }) => {
    await q.add(['first', 'next'], { key: 'k' });
    const [before, held] = [await q.get('first'), await q.claim()];
    assertSame([await q.reserve(held, '$v2'), await q.reserve(held, '$v2')], [[true], [true]]);
    assertSame([await q.claimIds(), await q.claimIds({ limit: 1 }), await q.get('first')], [[], [], before]);
    assertSame(await jobs.survey(['q'], true), [{ queue: 'q', ready: false, suspects: false, reserved: true }]);
    const taken = await q.claimReserved([], { limit: 1 });
    assertSame([idsOf(taken), await q.claimReserved([]), await q.claimIds()], [['first'], [], []]);
    assertSame([await q.settle(taken), await q.claimIds()], [[true], ['next']]);
  }),
  reservationCase('a claim leaves those in `except`, and takes the others in order within its limit', async (q) => {
    for (const [priority, name] of ['v1', 'v2', 'v3', 'v1'].entries()) {
      await q.add([`${name}.${priority}`], { priority });
      await q.reserve(await q.claim(), name);
    }
    assertSame(await q.claimReserved(['v1', 'v2', 'v3']), []);
    assertSame(idsOf(await q.claimReserved(['v3'], { limit: 2 })), ['v1.3', 'v2.1']);
    assertSame(idsOf(await q.claimReserved([])), ['v3.2', 'v1.0']);
  }),
  reservationCase('a paused queue gives none, and they stay reserved', async (q, { queues }) => {
    await q.add(['a']);
    await q.reserve(await q.claim(), 'v2');
    await queues.setPaused('q', true);
    assertSame(await q.claimReserved([]), []);
    await queues.setPaused('q', false);
    assertSame([await q.claimIds(), await q.claimReserved(['v2']), idsOf(await q.claimReserved([]))], [[], [], ['a']]);
  }),
  reservationCase('one ends with a plain release or a lapse', async (q) => {
    await q.add(['released', 'lapsed']);
    await q.reserve(await q.claim(), 'v2');
    await q.settle(await q.claimReserved([], { limit: 1 }), { kind: 'release' });
    await q.claimReserved([], { lease: 5 });
    await q.lapse('lapsed');
    assertSame([await q.claimReserved([]), await q.claimIds()], [[], ['released', 'lapsed']]);
  }),
  reservationCase('a reserved job counts as waiting and due, and can be cancelled and purged', async (q, backend) => {
    const { jobs } = backend;
    const dueAt = backend.now() - HOUR;
    await q.add(['cancelled', 'next'], { key: 'k', dueAt });
    await q.add(['purged']);
    await q.reserve(await q.claim(), 'v2');
    const { waiting, delayed, oldestDueAt } = (await jobs.counts())[0]!;
    assertSame([waiting, await jobs.countWaiting('q'), delayed, oldestDueAt], [3, 3, 0, dueAt]);
    assert.equal((await jobs.list({ queue: 'q', state: 'waiting', offset: 0, limit: 10 })).length, 3);
    assertSame([await jobs.cancel('q', ['cancelled'], HOUR), await q.claimIds()], [1, ['next']]);
    assertSame([await jobs.purge('q', ['waiting']), await q.claimReserved([])], [1, []]);
  }),
  reservationCase('some or all of many jobs that were added together can be reserved', async (q) => {
    const ids = new Ids();
    for (const count of [1, 50]) {
      await q.add(
        Array.from({ length: 50 }, () => ids.next()),
        { mayExist: false },
      );
      const held = await q.claim();
      const reserved = held.splice(0, count);
      await Promise.all([q.settle(held), q.reserve(reserved, 'v2')]);
      assertSame([await q.claimIds(), idsOf(await q.claimReserved([])).sort()], [[], idsOf(reserved)]);
    }
  }),
];
