import { expect, test } from '@jest/globals';
import { describeBackends, MONGO_KINDS } from '../support/backends.js';
import { range } from '../support/instances.js';
import { usePrograms } from '../support/programs.js';
import { until } from '../support/waiting.js';

const all = (programs, ...call) => Promise.all(programs.map((program) => program.call(...call)));
const reportsOf = (programs) => programs.flatMap((program) => program.reports);
const sorted = (numbers) => numbers.sort((a, b) => a - b);

describeBackends(
  'separate processes',
  (storage) => {
    const startProgram = usePrograms();
    async function start(app, options) {
      const program = startProgram(new URL('program.ts', import.meta.url));
      await program.call('start', storage.uri, { app, ...options });
      return program;
    }
    const startMany = (count, ...args) => Promise.all(range(count).map(() => start(...args)));

    test('one subscribes and another emits, also while the first is down; after close() each exits by itself', async () => {
      const [tiger, keeper] = await Promise.all([start('tiger'), start('keeper')]);
      await tiger.call('on', 'roar', { name: 'roar' });
      await keeper.call('emit', 'roar', [3]);
      await until(() => tiger.reports.length > 0);
      await tiger.call('close');
      expect([await tiger.exited, tiger.reports]).toEqual([0, [{ event: 'roar', value: 3 }]]);

      await keeper.call('emit', 'roar', [4]);
      await keeper.call('close');
      expect(await keeper.exited).toBe(0);
      const again = await start('tiger');
      await again.call('on', 'roar', { name: 'roar' });
      await again.call('drain');
      expect(again.reports).toEqual([{ event: 'roar', value: 4 }]);
    });

    test('a portable function runs although its program never comes back', async () => {
      const [first, later] = await Promise.all(['first', 'later'].map((app) => start(app, { portableSecret: 's' })));
      await first.call('onPortable', 'roar');
      await first.kill();
      await later.call('emit', 'roar', [3]);
      expect(later.reports).toEqual([{ portable: 3 }]);
    });

    test('each app gets each of 1,000 events once, and a broadcast runs in every replica until it crashes', async () => {
      const [replicas, other] = await Promise.all([startMany(3, 'a', { defaults: { lease: '3s' } }), start('b')]);
      await all([...replicas, other], 'on', 'tick', { name: 'count' });
      await all(replicas, 'on', 'news');
      await Promise.all([
        replicas[0].call('emit', 'tick', range(500)),
        other.call('emit', 'tick', range(1000).slice(500)),
      ]);
      await replicas[1].call('emit', 'news', ['hello']);
      await all([...replicas, other], 'drain');
      const values = (programs, name) =>
        reportsOf(programs).flatMap(({ event, value }) => (event === name ? [value] : []));
      expect(sorted(values(replicas, 'tick'))).toEqual(range(1000));
      expect(sorted(values([other], 'tick'))).toEqual(range(1000));
      expect(replicas.map((replica) => values([replica], 'news'))).toEqual(Array(3).fill(['hello']));

      await replicas[0].kill();
      await until(async () => (await other.call('subscribers', 'news')) === 2);
    });

    test("an emit right after another process's `on` is never missed, in 500 rounds", async () => {
      const [listener, emitter] = await Promise.all([start('a', { pollInterval: '1s' }), start('b')]);
      for (const round of range(500)) {
        // The first emit would fill a cache, if there were one.
        await emitter.call('emit', `round.${round}`, [-1]);
        await listener.call('on', `round.${round}`, round % 2 ? { name: `n${round}` } : undefined);
        await emitter.call('emit', `round.${round}`, [round]);
      }
      await listener.call('drain');
      expect(sorted(listener.reports.map(({ value }) => value))).toEqual(range(500));
    }, 180_000);

    test('50 racing emits fire a stored once, and 50 racing adds of one id make a job, once', async () => {
      const programs = await startMany(5, 'a');
      await all(programs.slice(0, 2), 'defineAndOnce', 'x');
      await all(programs, 'emit', 'x', range(10));
      await all(programs, 'drain');
      expect(reportsOf(programs)).toHaveLength(1);
      const created = await all(programs, 'add', 'q', Array(10).fill([1, { id: 'same' }]));
      expect(created.flat().filter(Boolean)).toHaveLength(1);
    });

    test('four workers of concurrency 1 take one slow job each, and keep the order of each key across retries', async () => {
      const workers = await startMany(4, 'a');
      await all(workers, 'work', 'slow', 'held', { concurrency: 1 });
      await workers[0].call(
        'add',
        'slow',
        range(4).map((n) => [n]),
      );
      await until(() => reportsOf(workers).length === 4);
      expect(workers.map((worker) => worker.reports.splice(0).length)).toEqual([1, 1, 1, 1]);
      await all(workers, 'release');

      await all(workers, 'work', 'keyed', 'flaky', { backoff: 5 });
      for (const n of range(40))
        await workers[n % 4].call(
          'add',
          'keyed',
          range(5).map((key) => [{ key, n }, { key }]),
        );
      await until(() => reportsOf(workers).length === 200);
      for (const key of range(5)) {
        const runs = reportsOf(workers)
          .filter((run) => run.key === key)
          .sort((a, b) => a.began - b.began);
        expect(runs.map(({ n }) => n)).toEqual(range(40));
        expect(runs.filter((run, index) => index > 0 && run.began < runs[index - 1].ended)).toEqual([]);
      }
    });

    test('five replicas that boot together and restart make one run per occurrence', async () => {
      const everyone = [];
      const boot = async (programs) => {
        everyone.push(...programs);
        await all(programs, 'work', 'q', 'report');
        await all(programs, 'schedule', 's', { cron: '* * * * * *', queue: 'q' });
      };
      const [first, second] = await Promise.all([startMany(5, 'a'), startMany(5, 'a')]);
      await boot(first);
      await until(() => reportsOf(first).length >= 2);
      await Promise.all([all(first, 'close'), boot(second)]);
      await until(() => reportsOf(second).length >= 2);
      const seconds = sorted(reportsOf(everyone).map(({ id }) => Date.parse(id.slice(2)) / 1000));
      expect(seconds.every(Number.isInteger)).toBe(true);
      expect(new Set(seconds).size).toBe(seconds.length);
    });

    if (storage.hasTransactions) {
      test('a process that is killed right after its commit still has its event delivered', async () => {
        const [doomed, replica] = await startMany(2, 'a', { workers: false });
        await doomed.call('on', 'x', { name: 'n' });
        await expect(doomed.call('emitInTransactionAndDie', 'x', 1)).rejects.toThrow('SIGKILL');
        await replica.call('start', storage.uri, { app: 'a' });
        await replica.call('on', 'x', { name: 'n' });
        await replica.call('drain');
        expect(reportsOf([doomed, replica])).toEqual([{ event: 'x', value: 1 }]);
      });
    }
  },
  MONGO_KINDS,
);
