import { expect, test } from '@jest/globals';
import { portable } from '../../src/index.js';
import { describeBackends } from '../support/backends.js';
import { instancesOn, withCode } from '../support/instances.js';

import { sleep } from '../support/waiting.js';

describeBackends('pulling jobs', (storage) => {
  const { newWorker } = instancesOn(storage);

  test('dequeue claims one, and process runs the manual handler with extra arguments', async () => {
    const worker = newWorker();
    await worker.work('q', (data, job, factor) => [data * factor, job.attempt], { manual: true });
    const [first] = await worker.addMany('q', [2, 3]);
    await worker.drain();
    expect(await worker.jobs('q')).toBe(2);
    const job = await worker.dequeue('q');
    expect(job).toMatchObject({ id: first.id, data: 2, state: 'running' });
    expect(await worker.jobs('q')).toBe(1);
    expect(await job.process(10)).toEqual([20, 1]);
    expect(await first.result()).toEqual([20, 1]);
    await expect(job.process(10)).rejects.toMatchObject({ code: 'JOB_NOT_CLAIMED' });
    await worker.dequeue('q');
    expect(await worker.process(5)).toEqual([15, 1]);
    expect(await worker.dequeue('q')).toBeUndefined();
    await expect(worker.process()).rejects.toMatchObject(withCode('JOB_NOT_CLAIMED', 'dequeue()'));
  });

  test('dequeueAll claims what is due, and processAll gives each its turn even if one fails', async () => {
    const worker = newWorker();
    const seen = [];
    const handler = (data) => {
      if (data === 2) throw new Error('two');
      seen.push(data);
    };
    await worker.work('q', handler, { manual: true, backoff: '1h' });
    await worker.addMany('q', [1, 2, 3, 4], (data) => (data === 4 ? { delay: '1h' } : { key: data }));
    expect((await worker.dequeueAll('q')).map((job) => job.data).sort()).toEqual([1, 2, 3]);
    await expect(worker.processAll()).rejects.toThrow('two');
    expect(seen.sort()).toEqual([1, 3]);
    expect(await worker.jobs('q')).toBe(2);
  });

  test('complete and fail settle a job by hand, once', async () => {
    const worker = newWorker({ defaults: { backoff: 0 } });
    const added = await worker.add('q', 1);
    await expect(added.complete()).rejects.toMatchObject({ code: 'JOB_NOT_CLAIMED' });
    const first = await worker.dequeue('q');
    await expect(first.process()).rejects.toMatchObject({ code: 'NO_HANDLER' });
    expect(await first.fail(new Error('not yet'))).toBe(true);
    const second = await worker.dequeue('q');
    expect(second).toMatchObject({ attempt: 2, error: { message: 'not yet' } });
    expect(await first.complete('stale')).toBe(false);
    expect(await second.complete('fresh')).toBe(true);
    expect(await added.result()).toBe('fresh');
  });

  test('close() hands back what was dequeued and not processed', async () => {
    const worker = newWorker();
    await worker.add('q', 1);
    await Promise.all([worker.dequeue('q'), sleep(0).then(() => worker.close())]);
    expect(await newWorker().dequeue('q')).toMatchObject({ data: 1, attempt: 1 });
  });

  test('a portable job runs its own function, in a worker with the same secret only', async () => {
    const code = portable((a, b) => a + b);
    await expect(newWorker().add('q', code)).rejects.toMatchObject({ code: 'PORTABLE_DISABLED' });
    const [, refused] = await newWorker({ portableSecret: 's' }).addMany('q', [code, code]);
    expect(await (await newWorker({ portableSecret: 's' }).dequeue('q')).process(1, 2)).toBe(3);
    const stranger = await newWorker({ portableSecret: 'other' }).dequeue('q');
    await expect(stranger.process(1, 2)).rejects.toMatchObject({ code: 'BAD_SIGNATURE' });
    await expect(refused.result()).rejects.toMatchObject({ code: 'JOB_DEAD' });
  });

  test('data that only looks like a portable function is data', async () => {
    const worker = newWorker({ portableSecret: 's' });
    await worker.work('q', (data) => data);
    const data = { source: '() => 1', signature: '', portable: true };
    expect(await (await worker.add('q', data)).result()).toEqual(data);
  });
});
