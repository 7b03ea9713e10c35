import { afterEach, expect, jest, test } from '@jest/globals';
import { KeyLines } from '../../src/backends/mongo/jobs/key-lines.js';
import { describeBackends } from '../support/backends.js';
import { range } from '../support/instances.js';
import { DONE, ERROR, HOUR, openProbe } from '../support/probe.js';
import { until } from '../support/waiting.js';

const REMINDERS = { lane: /^reminder:/ };

describeBackends(
  'a key among many others',
  (storage) => {
    afterEach(() => jest.restoreAllMocks());

    /** More lines than a repair reads, which all come before "zoe", and whose jobs have all waited longer. */
    async function crowded(keys = 600) {
      const probe = await openProbe(storage);
      const { backend, jobs, q } = probe;
      const now = backend.now();
      const pair = (key) => [q.job(`${key}.1`, { key, dueAt: now + HOUR }), q.job(`${key}.2`, { key, dueAt: 0 })];
      await jobs.add(range(keys).flatMap((n) => pair(`k${n}`)));
      await q.add(['a', 'b'], { key: 'zoe' });
      return probe;
    }

    /** Each claim is by a new process, so none gets past the first page of lines. */
    const claimedByNewcomer = () => until(async () => (await (await openProbe(storage)).q.claimIds())[0], 15_000);

    /** The process stops for good where it would pass a key on. */
    const dieBeforePromotion = () =>
      new Promise((died) => {
        jest.spyOn(KeyLines.prototype, 'advance').mockImplementationOnce(() => (died(), new Promise(() => {})));
      });

    test.each([
      ['finished it', ({ q }, held) => q.settle(held)],
      ['finished it, with no retention', ({ q }, held) => q.settle(held, { ...DONE, retention: 0 })],
      ['removed it', ({ jobs }) => jobs.remove('q', ['a'])],
    ])('does not wait behind a holder whose process died when it had %s', async (_, end) => {
      const probe = await crowded();
      const held = await probe.q.claim();
      const died = dieBeforePromotion();
      void end(probe, held);
      await died;
      expect(await probe.jobs.counts()).toMatchObject([{ queue: 'q', waiting: 1201, running: 0 }]);
      expect(await claimedByNewcomer()).toBe('b');

      await probe.rows.updateMany(REMINDERS, { $set: { at: new Date(0) } });
      await probe.jobs.removeExpired();
      expect(await probe.rows.countDocuments(REMINDERS)).toBe(0);
    });

    test('does not wait behind a cancelled holder whose worker is gone', async () => {
      const { jobs, q } = await crowded();
      await q.claim({ lease: 1000 });
      await jobs.cancel('q', ['a'], HOUR);
      expect(await claimedByNewcomer()).toBe('b');
    });

    test('is passed on at once by the survey that finds its holder dead of lapses', async () => {
      const { q, rows } = await crowded();
      await q.claim();
      await rows.updateOne({ _id: 'q\x1fa' }, { $set: { lapses: 4, renewed: new Date(0) } });
      expect(await (await openProbe(storage)).q.claimIds()).toEqual(['b']);
    });

    test('is found by the walk over all lines, if its holder ended without a reminder', async () => {
      const { q, rows } = await crowded(1100);
      await until(async () => (await q.claim()).length > 0);
      await rows.deleteOne({ _id: 'q\x1fa' });
      expect([...(await q.claimIds()), ...(await q.claimIds()), ...(await q.claimIds())]).toEqual(['b']);
    });

    test('leaves no reminder behind when all goes well', async () => {
      const { q, rows } = await crowded();
      await q.settle(await q.claim(), { kind: 'dead', error: ERROR });
      expect([await q.claimIds(), await rows.countDocuments(REMINDERS)]).toEqual([['b'], 0]);
    });
  },
  ['replica set'],
);
