import assert from 'node:assert/strict';
import type { Backend } from '../../backends/contract/backend.js';
import { FATAL_LAPSES, SUSPECT_LAPSES } from '../../backends/contract/job-store.js';
import type { ConformanceCase } from './conformance-case.js';
import { assertSame, ERROR, eventually, HOUR, QueueProbe } from './queue-probe.js';

/** Claims, leases and keys. */
export const claimCases: readonly ConformanceCase[] = [
  {
    name: 'claims: go by priority and then by due time, within the limits',
    async run(backend: Backend): Promise<void> {
      const q = new QueueProbe(backend);
      const later = backend.now() + HOUR;
      await q.add(['b', 'c', 'd', 'e']);
      await q.add(['future'], { priority: 9, dueAt: later });
      await q.add(['a'], { dueAt: backend.now() - HOUR });
      await q.add(['first'], { priority: 1 });
      assertSame(await backend.jobs.survey(['q'], false), [
        { queue: 'q', ready: true, suspects: false, nextDueAt: later },
      ]);
      assertSame(await q.claimIds({ limit: 3 }), ['first', 'a', 'b']);
      assertSame(await q.claimIds({ maxBytes: 1 }), ['c', 'd']);
      assertSame(await q.claimIds(), ['e']);
    },
  },
  {
    name: 'claims: no job goes to two of them',
    async run(backend: Backend): Promise<void> {
      const q = new QueueProbe(backend);
      const ids = Array.from({ length: 300 }, (_, index) => String(index).padStart(3, '0'));
      await q.add(ids);
      const claimed: string[] = [];
      const claimAll = async (limit: number): Promise<void> => {
        while ((await backend.jobs.countWaiting('q')) > 0) claimed.push(...(await q.claimIds({ limit })));
      };
      await Promise.all([1, 7, 7, 20, 20].map(claimAll));
      assertSame(claimed.sort(), ids);
    },
  },
  {
    name: 'claims: a paused queue gives none',
    async run(backend: Backend): Promise<void> {
      const q = new QueueProbe(backend);
      await backend.queues.setPaused('q', true);
      await q.add(['a', 'b']);
      assertSame(
        [await q.claimIds(), await q.claimIds({ limit: 1 }), await backend.queues.pausedQueues()],
        [[], [], ['q']],
      );
      await backend.queues.setPaused('q', false);
      assertSame([await q.claimIds(), await backend.queues.pausedQueues()], [['a', 'b'], []]);
    },
  },
  {
    name: 'claims: a release keeps the place and counts nothing; a retry counts once, however often it is sent',
    async run(backend: Backend): Promise<void> {
      const q = new QueueProbe(backend);
      await q.add(['a'], { priority: 1 });
      await q.add(['b']);
      await q.settle(await q.claim({ limit: 1 }), { kind: 'release' });
      const held = await q.claim({ limit: 1 });
      const retry = { kind: 'retry', error: ERROR, dueAt: backend.now() + 30 } as const;
      assertSame([await q.settle(held, retry), await q.settle(held, retry)], [[true], [true]]);
      assert.equal((await q.get('a'))?.failures, 1);
      await eventually('the retry fell due', () => backend.now() > retry.dueAt);
      assertSame(await q.claimIds(), ['a', 'b']);
    },
  },
  {
    name: 'leases: after a lapse the old token can write nothing',
    async run(backend: Backend): Promise<void> {
      const q = new QueueProbe(backend);
      await q.add(['a']);
      const stale = await q.claim({ lease: 20 });
      await q.lapse('a');
      const fresh = await q.claim();
      assertSame(await backend.jobs.renew([...stale, ...fresh]), [false, true]);
      assertSame([await backend.jobs.setProgress(stale[0]!, 'x'), await q.settle(stale)], [false, [false]]);
      assertSame([await backend.jobs.setProgress(fresh[0]!, '$y'), await q.settle(fresh)], [true, [true]]);
      const { state, lapses, failures, progress } = (await q.get('a'))!;
      assertSame([state, lapses, failures, progress], ['done', 1, 0, '$y']);
    },
  },
  {
    name: 'leases: a job that keeps lapsing becomes a suspect, then dead, and frees its key',
    async run(backend: Backend): Promise<void> {
      const q = new QueueProbe(backend);
      await q.add(['killer', 'next'], { key: 'k' });
      for (let lapses = 0; lapses < FATAL_LAPSES; lapses++) {
        const suspects = lapses >= SUSPECT_LAPSES;
        assertSame(await q.claimIds({ suspects: !suspects }), []);
        assertSame(await q.claimIds({ suspects, lease: 5 }), ['killer']);
        await q.lapse('killer');
      }
      const { state, error } = (await q.get('killer'))!;
      assertSame([state, error?.code, await q.claimIds()], ['dead', 'LEASE_LAPSED', ['next']]);
    },
  },
  {
    name: 'leases: a job that is added under a claim is running, and comes back if that lapses',
    async run(backend: Backend): Promise<void> {
      const q = new QueueProbe(backend);
      await q.add(['kept'], { claim: { token: 't', lease: HOUR } });
      await q.add(['lost'], { claim: { token: 't', lease: 20 } });
      await q.lapse('lost');
      assertSame(await q.claimIds(), ['lost']);
      assertSame(await q.settle([{ queue: 'q', id: 'kept', token: 't', key: undefined }]), [true]);
    },
  },
  {
    name: 'keys: only the first of a line can be claimed, whatever ends the one before it',
    async run(backend: Backend): Promise<void> {
      const q = new QueueProbe(backend);
      for (const [priority, id] of ['done', 'dead', 'removed', 'cancelled', 'last'].entries()) {
        await q.add([id], { key: 'k', priority });
      }
      const next = async (id: string): ReturnType<QueueProbe['claim']> => {
        const held = await q.claim();
        assertSame([held.map((job) => job.id), await q.claimIds()], [[id], []]);
        return held;
      };
      await q.settle(await next('done'), { kind: 'retry', error: ERROR, dueAt: 0 });
      await q.settle(await next('done'));
      await q.settle(await next('dead'), { kind: 'dead', error: ERROR });
      await backend.jobs.retry('q', ['dead']);
      await next('removed');
      await backend.jobs.remove('q', ['removed']);
      const cancelled = await next('cancelled');
      await backend.jobs.cancel('q', ['cancelled'], HOUR);
      assertSame([await q.claimIds(), await q.settle(cancelled)], [[], [false]]);
      await q.settle(await next('last'));
      await next('dead');
    },
  },
  {
    name: 'keys: a cancelled job whose worker is gone frees its key when its lease would have lapsed',
    async run(backend: Backend): Promise<void> {
      const q = new QueueProbe(backend);
      await q.add(['cancelled', 'next'], { key: 'k' });
      await q.claim({ lease: 50 });
      await backend.jobs.cancel('q', ['cancelled'], HOUR);
      await eventually('the key was freed', async () => (await q.claimIds()).includes('next'));
    },
  },
];
