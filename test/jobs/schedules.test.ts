import { afterEach, describe, expect, test } from '@jest/globals';
import { DeemeWorker } from '../../src/index.js';
import { nextOccurrence } from '../../src/jobs/timing.js';
import { TestBackend } from '../../src/testing/index.js';
import { describeBackends } from '../support/backends.js';
import { instancesOn, range } from '../support/instances.js';
import { until } from '../support/waiting.js';

test.each([
  ['a time zone', '0 3 * * *', 'Asia/Kolkata', '2027-01-01T00:00', ['01T21:30', '02T21:30']],
  [
    'a time that spring skips runs at the jump',
    '30 2 * * *',
    'Europe/Berlin',
    '2027-03-27T00:00',
    ['27T01:30', '28T01:00', '29T00:30'],
  ],
  [
    'a time that autumn repeats runs once',
    '30 2 * * *',
    'Europe/Berlin',
    '2027-10-30T00:00',
    ['30T00:30', '31T00:30', '01T01:30'],
  ],
  ['also when asked within the repeat', '30 2 * * *', 'Europe/Berlin', '2027-10-31T01:10', ['01T01:30']],
  [
    'every hour goes on through spring',
    '0 * * * *',
    'America/New_York',
    '2027-03-14T05:10',
    ['14T06:00', '14T07:00', '14T08:00'],
  ],
  ['and through autumn', '0 * * * *', 'America/New_York', '2027-11-07T04:10', ['07T05:00', '07T06:00', '07T07:00']],
])('%s', (_, cron, timezone, from, expected) => {
  let time = Date.parse(`${from}Z`);
  expect(
    expected.map(() => new Date((time = nextOccurrence({ cron, timezone }, time))).toISOString().slice(8, 16)),
  ).toEqual(expected);
});

describe('schedules, in skipped time', () => {
  const workers = [];
  afterEach(() => Promise.all(workers.splice(0).map((worker) => worker.close())));

  async function replica(backend, runs, options) {
    const worker = new DeemeWorker({ backend });
    workers.push(worker);
    await worker.work('q', (data) => void runs.push(data));
    await worker.schedule('s', { queue: 'q', ...options });
    return worker;
  }

  test('occurrences that were missed become one run, and a restart keeps the rhythm', async () => {
    const [backend, runs] = [new TestBackend(), []];
    await (await replica(backend, runs, { every: '1h', data: 'tick' })).close();
    backend.advance('5.5h');
    const worker = await replica(backend, runs, { every: '1h', data: 'tick' });
    await worker.drain();
    expect(runs).toHaveLength(1);
    backend.advance('31m');
    await worker.drain();
    expect(runs).toHaveLength(2);
  });

  test('a changed pattern replaces the old, and unschedule ends it', async () => {
    const [backend, runs] = [new TestBackend(), []];
    await (await replica(backend, runs, { cron: '* * * * *', data: 'old' })).close();
    const worker = await replica(backend, runs, { every: '1d', data: 'new' });
    for (const skip of ['1h', '23h']) {
      backend.advance(skip);
      await worker.drain();
    }
    expect([await worker.unschedule('s'), await worker.unschedule('s')]).toEqual([true, false]);
    backend.advance('2d');
    await worker.drain();
    expect(runs).toEqual(['new']);
  });

  test.each([
    [{ cron: '* * *' }, 'cannot be read'],
    [{ cron: '0 0 31 2 *' }, 'never occurs'],
    [{ cron: '2099-01-01T00:00:00' }, 'is a time'],
    [{ cron: '* * * * *', timezone: 'Mars/Olympus' }, 'Unknown time zone'],
    [{ cron: '* * * * *', every: '1h' }, 'exactly one'],
    [{ every: 0 }, '"every"'],
  ])('%j is refused', async (options, message) => {
    await expect(replica(new TestBackend(), [], options)).rejects.toThrow(message);
  });
});

describeBackends('schedules', (storage) => {
  test('replicas make one job per occurrence, by a timer', async () => {
    const ids = [];
    const workers = range(3).map(() => instancesOn(storage).newWorker({ pollInterval: '60s', retention: 0 }));
    await Promise.all(workers.map((worker) => worker.work('q', (_, job) => void ids.push(job.id))));
    await Promise.all(workers.map((worker) => worker.schedule('s', { every: 100, queue: 'q', key: 'k' })));
    await until(() => ids.length >= 5);
    expect(new Set(ids).size).toBe(ids.length);
  });
});
