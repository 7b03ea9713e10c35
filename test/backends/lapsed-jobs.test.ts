import { expect, test } from '@jest/globals';
import { Ids } from '../../src/foundation/ids.js';
import { HOUR, QueueProbe } from '../../src/testing/conformance/queue-probe.js';
import { describeBackends } from '../support/backends.js';
import { range } from '../support/instances.js';
import { until } from '../support/waiting.js';

describeBackends('a job whose lease has run out', (storage) => {
  test.each([3, 40])('is shown as lapsed and counts as due, until it is taken back (%i at once)', async (count) => {
    const backend = storage.own(storage.backend());
    await backend.open();
    const [q, ids, createdAt] = [new QueueProbe(backend), new Ids(), backend.now() - HOUR];
    await q.add(['alive'], { claim: { token: 't', lease: HOUR } });
    const added = range(count).map(() => ids.next());
    await q.add(added, { mayExist: false, createdAt, dueAt: createdAt });
    const [finished] = await q.claim({ lease: 20 });
    await q.settle([finished]);
    await until(async () => (await q.get(added[1])).isLapsed);
    await q.add(['fresh']);

    const [counts] = await backend.jobs.counts();
    expect(counts).toMatchObject({ waiting: 1, running: count, lapsed: count - 1, done: 1 });
    expect(counts.oldestDueAt).toBeGreaterThan(createdAt + HOUR / 2);
    expect(counts.oldestDueAt).toBeLessThan((await q.get('fresh')).dueAt);
    const running = await backend.jobs.list({ queue: 'q', state: 'running', offset: 0, limit: 100 });
    expect(running.filter((job) => job.isLapsed).map(({ id }) => id)).toEqual(added.slice(1));
    expect([(await q.get('alive')).isLapsed, (await q.get(finished.id)).isLapsed]).toEqual([undefined, undefined]);

    await q.lapse(added[1]);
    expect([(await backend.jobs.counts())[0].lapsed, (await q.get(added[1])).isLapsed]).toEqual([undefined, undefined]);
  });
});
