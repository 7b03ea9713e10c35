import assert from 'node:assert/strict';
import type { Backend } from '../../backends/contract/backend.js';
import type { JobState } from '../../backends/contract/job-store.js';
import { Ids } from '../../foundation/ids.js';
import type { ConformanceCase } from './conformance-case.js';
import { assertSame, ERROR, eventually, HOUR, QueueProbe } from './queue-probe.js';

/** Storing, reading and changing jobs by hand. */
export const jobCases: readonly ConformanceCase[] = [
  {
    name: 'jobs: one is read back as it was added',
    async run(backend: Backend): Promise<void> {
      const q = new QueueProbe(backend, '$a.b:c');
      const { mayExist, ...added } = q.job('$id', {
        payload: '$payload',
        extras: '$extras',
        priority: -1.5,
        key: '$key',
      });
      assertSame(await backend.jobs.add([{ ...added, mayExist }]), [true]);
      assertSame(await q.get('$id'), { ...added, state: 'waiting', failures: 0, lapses: 0 });
      assert.equal(await q.get('other'), undefined);
    },
  },
  {
    name: 'jobs: an id is stored once in its queue, also under a race, and the others of its call are stored',
    async run(backend: Backend): Promise<void> {
      const q = new QueueProbe(backend);
      const answers = await Promise.all([1, 2, 3, 4].map((n) => q.add(['same', `own${n}`, 'same'])));
      assert.equal(answers.flat().filter((answer) => answer === true).length, 5);
      assert.equal(await backend.jobs.countWaiting('q'), 5);
      assertSame(await new QueueProbe(backend, 'other').add(['same']), [true]);
    },
  },
  {
    name: 'jobs: cancel, retry and remove act on the right states only',
    async run(backend: Backend): Promise<void> {
      const q = new QueueProbe(backend);
      const all = ['done', 'dead', 'running', 'waiting'];
      await q.add(all);
      await q.settle(await q.claim({ limit: 1 }));
      await q.settle(await q.claim({ limit: 1 }), { kind: 'dead', error: ERROR });
      const running = await q.claim({ limit: 1 });
      assert.equal(await backend.jobs.cancel('q', [...all, 'unknown'], HOUR), 2);
      assertSame([await backend.jobs.renew(running), await q.settle(running)], [[false], [false]]);
      assert.equal((await q.get('running'))?.state, 'cancelled');
      assert.equal(await backend.jobs.retry('q', all), 3);
      assert.equal((await q.get('dead'))?.failures, 0);
      assertSame(await q.claimIds(), ['dead', 'running', 'waiting']);
      assert.equal(await backend.jobs.remove('q', all), 4);
      assertSame(await backend.jobs.counts(), []);
    },
  },
  {
    name: 'jobs: purge takes a state and a literal prefix',
    async run(backend: Backend): Promise<void> {
      const q = new QueueProbe(backend);
      await q.add(['a.running', 'a.1', 'ab1']);
      await new QueueProbe(backend, 'q2').add(['a.1']);
      await q.claim({ limit: 1 });
      assert.equal(await backend.jobs.purge('q', ['waiting'], 'a.'), 1);
      assert.equal(await backend.jobs.purge('q', ['waiting']), 1);
      assertSame(
        [await backend.jobs.queueNames(['running']), await backend.jobs.queueNames(['waiting'])],
        [['q'], ['q2']],
      );
    },
  },
  {
    name: 'jobs: done and cancelled ones go when their retention has passed, and dead ones stay',
    async run(backend: Backend): Promise<void> {
      const q = new QueueProbe(backend);
      await q.add(['none', 'short', 'long', 'dead', 'cancelled']);
      for (const retention of [0, 20, HOUR]) {
        assertSame(await q.settle(await q.claim({ limit: 1 }), { kind: 'done', result: '$r', retention }), [true]);
      }
      await q.settle(await q.claim({ limit: 1 }), { kind: 'dead', error: ERROR });
      await backend.jobs.cancel('q', ['cancelled'], 20);
      await eventually('the expired jobs went', async () => {
        await backend.jobs.removeExpired();
        return !(await q.get('none')) && !(await q.get('short')) && !(await q.get('cancelled'));
      });
      assertSame([(await q.get('long'))?.result, (await q.get('dead'))?.error], ['$r', ERROR]);
    },
  },
  {
    name: 'jobs: counts and pages agree with what is stored',
    async run(backend: Backend): Promise<void> {
      const q = new QueueProbe(backend);
      const began = backend.now();
      await q.add(['d1', 'd2', 'running'], { priority: 9 });
      await q.add(['later'], { dueAt: began + HOUR });
      await q.add(['old'], { dueAt: began - HOUR });
      await q.add(['high'], { priority: 1 });
      for (let done = 0; done < 2; done++) await q.settle(await q.claim({ limit: 1 }));
      await q.claim({ limit: 1 });
      const counts = { waiting: 3, running: 1, done: 2, dead: 0, cancelled: 0, delayed: 1 };
      assertSame(await backend.jobs.counts(), [{ queue: 'q', ...counts, oldestDueAt: began - HOUR }]);
      assertSame(await backend.jobs.countFinished(began, began + HOUR), { done: 2, dead: 0 });
      assertSame(await backend.jobs.countFinished(began - HOUR, began), { done: 0, dead: 0 });
      const page = async (state: JobState, offset: number): Promise<string[]> =>
        (await backend.jobs.list({ queue: 'q', state, offset, limit: 2 })).map(({ id }) => id);
      assertSame(
        [await page('waiting', 0), await page('waiting', 1)],
        [
          ['high', 'old'],
          ['old', 'later'],
        ],
      );
      assertSame([await page('done', 0), await page('dead', 0)], [['d2', 'd1'], []]);
    },
  },
  {
    name: 'jobs: those added in a transaction appear at its commit, and never after a rollback',
    needsTransactions: true,
    async run(backend: Backend): Promise<void> {
      const q = new QueueProbe(backend);
      await q.add(['old']);
      const attempt = (id: string): Promise<void> =>
        backend.runTransaction(async (handle) => {
          assertSame(await backend.jobs.add([q.job('old'), q.job(id), q.job(id)], handle), [false, true, false]);
          assert.equal(await q.get(id), undefined);
          if (id === 'aborted') throw new RangeError(id);
        });
      await assert.rejects(attempt('aborted'), RangeError);
      await attempt('committed');
      assertSame(await q.claimIds(), ['old', 'committed']);
    },
  },
  {
    name: 'jobs: a store that can withdraw an add leaves nothing of it, and all else',
    needsTransactions: true,
    async run(backend: Backend): Promise<void> {
      const [q, ids] = [new QueueProbe(backend), new Ids()];
      await backend.runTransaction(async (handle) => {
        await backend.jobs.add([q.job('kept')], handle);
        for (const length of backend.jobs.withdraw ? [1, 150] : []) {
          const jobs = Array.from({ length }, () => q.job(ids.next(), { mayExist: false }));
          await backend.jobs.add(jobs, handle);
          await backend.jobs.withdraw!(jobs, handle);
        }
      });
      assertSame(await q.claimIds(), ['kept']);
    },
  },
];
