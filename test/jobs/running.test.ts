import { expect, test } from '@jest/globals';
import { PermanentError } from '../../src/index.js';
import { describeBackends } from '../support/backends.js';
import { instancesOn, range, recordingLogger, withCode } from '../support/instances.js';
import { gate, sleep, until } from '../support/waiting.js';

const aborted = (signal) => new Promise((resolve) => signal.addEventListener('abort', () => resolve(signal.reason)));

describeBackends('running jobs', (storage) => {
  const { newWorker } = instancesOn(storage);

  test('a job added in one worker runs in another, and its result comes back', async () => {
    const job = await newWorker().add('resize', { path: 'a.png' });
    expect(job).toMatchObject({ created: true, state: 'waiting', data: { path: 'a.png' } });
    await newWorker().work('resize', (data, { id, attempt }) => ({ ...data, id, attempt, at: new Date(5) }));
    expect(await job.result()).toEqual({ path: 'a.png', id: job.id, attempt: 1, at: new Date(5) });
    expect(await newWorker().job('resize', job.id)).toMatchObject({ state: 'done', data: { path: 'a.png' } });
    expect(await newWorker().job('resize', 'unknown')).toBeUndefined();
  });

  test('three workers share 5,000 jobs, and each runs once', async () => {
    const seen = [];
    const workers = [newWorker(), newWorker(), newWorker()];
    await workers[0].addMany('count', range(5000));
    await Promise.all(workers.map((worker) => worker.work('count', (number) => void seen.push(number))));
    // A worker may hand jobs back to one whose drain has already ended.
    await until(() => Promise.all(workers.map((worker) => worker.drain())).then(() => seen.length >= 5000));
    expect(seen.sort((a, b) => a - b)).toEqual(range(5000));
  });

  test('a higher priority runs first, then the earlier due', async () => {
    const worker = newWorker();
    const seen = [];
    await worker.add('q', 'plain');
    await worker.add('q', 'low', { priority: -1 });
    await worker.add('q', 'overdue', { runAt: Date.now() - 60_000 });
    await worker.add('q', 'high', { priority: 5 });
    await worker.add('q', 'later', { priority: 9, delay: '1h' });
    await worker.work('q', (name) => void seen.push(name), { concurrency: 1 });
    await worker.drain();
    expect(seen).toEqual(['high', 'overdue', 'plain', 'low']);
    expect(await worker.jobs('q')).toBe(1);
  });

  test('no more than `concurrency` run at once', async () => {
    const worker = newWorker();
    let running = 0;
    let most = 0;
    await worker.addMany('q', range(60));
    const handler = async () => {
      most = Math.max(most, ++running);
      await sleep(2);
      running--;
    };
    await worker.work('q', handler, { concurrency: 3 });
    await worker.drain();
    expect(most).toBe(3);
  });

  test('a delayed job starts by its timer, with the poll far away', async () => {
    const worker = newWorker({ pollInterval: '60s' });
    await worker.work('q', () => performance.now());
    const before = performance.now();
    const job = await worker.add('q', null, { delay: '1s' });
    expect((await job.result({ timeout: '20s' })) - before).toBeGreaterThan(990);
  });

  test('a failing job is retried until its attempts are spent, and is then dead', async () => {
    const logger = recordingLogger();
    const worker = newWorker({ logger });
    const attempts = [];
    const handler = (_, job) => {
      attempts.push(job.attempt);
      throw new TypeError('no such file');
    };
    await worker.work('q', handler, { attempts: 3, backoff: 1 });
    const job = await worker.add('q', { secret: 'hunter2' });
    await expect(job.result()).rejects.toMatchObject({
      ...withCode('JOB_DEAD', 'no such file'),
      cause: { name: 'TypeError' },
    });
    await worker.drain();
    expect(attempts).toEqual([1, 2, 3]);
    expect(await worker.job('q', job.id)).toMatchObject({
      state: 'dead',
      attempt: 3,
      error: { message: 'no such file' },
    });
    expect(logger.lines).toHaveLength(3);
    expect(logger.lines.join()).not.toContain('hunter2');
  });

  test('options on add override the handler, and PermanentError skips the retries', async () => {
    const worker = newWorker({ defaults: { backoff: 0 } });
    const runs = { once: 0, permanent: 0, plain: 0 };
    const handler = (kind) => {
      runs[kind]++;
      throw kind === 'permanent' ? new PermanentError('never') : 'a string';
    };
    await worker.work('q', handler, { attempts: 4 });
    await Promise.all([
      worker.add('q', 'once', { attempts: 1 }),
      worker.add('q', 'permanent'),
      worker.add('q', 'plain'),
    ]);
    await worker.drain();
    expect(runs).toEqual({ once: 1, permanent: 1, plain: 4 });
  });

  test('a timeout aborts the signal, fails the attempt and frees the slot', async () => {
    const worker = newWorker();
    const reasons = [];
    const handler = (data, job) => {
      if (data === 'quick') return 'done';
      aborted(job.signal).then((reason) => reasons.push(reason.code));
      return new Promise(() => {});
    };
    await worker.work('q', handler, { timeout: 30, attempts: 1, concurrency: 1 });
    const [stuck, quick] = await worker.addMany('q', ['stuck', 'quick']);
    await expect(stuck.result()).rejects.toMatchObject(withCode('JOB_DEAD', 'timeout of 30 ms'));
    expect(await quick.result()).toBe('done');
    expect(reasons).toEqual(['TIMEOUT']);
  });

  test('a job that runs for three lease lengths runs once', async () => {
    let runs = 0;
    const handler = async (_, job) => {
      runs++;
      await sleep(4500);
      return job.signal.aborted;
    };
    const workers = [newWorker(), newWorker()];
    await Promise.all(workers.map((worker) => worker.work('q', handler, { lease: 1500 })));
    expect(await (await workers[0].add('q')).result()).toBe(false);
    expect(runs).toBe(1);
  });

  test("a suspect that waits for another suspect's result does not block it", async () => {
    const backend = storage.backend();
    const worker = newWorker({ backend });
    const [parent, child] = await worker.addMany('q', ['parent', 'child']);
    for (const token of ['first crash', 'second crash']) {
      await backend.jobs.claim({ queue: 'q', limit: 2, maxBytes: 100, token, lease: 1 });
      await until(async () => (await backend.jobs.survey(['q'], true), (await worker.jobs('q')) === 2));
    }
    await worker.work('q', (data, job) => (data === 'parent' ? child.result() : job.attempt), {
      lease: 900,
      attempts: 1,
    });
    expect(await parent.result()).toBe(3);
  });

  test('progress that cannot be stored rejects, and is logged for a handler that does not look', async () => {
    const logger = recordingLogger();
    const worker = newWorker({ logger });
    await worker.work(
      'q',
      (_, job) => (void job.progress(Symbol()), job.progress(Symbol()).catch((error) => error.code)),
    );
    expect(await (await worker.add('q')).result()).toBe('PAYLOAD_UNSTORABLE');
    expect(logger.lines).toHaveLength(2);
  });

  test('an id makes one job in its queue, until the retention has passed', async () => {
    const worker = newWorker();
    const jobs = await Promise.all(range(20).map((n) => worker.add('q', n, { id: 7 })));
    expect(jobs.filter((job) => job.created)).toHaveLength(1);
    expect((await worker.add('other', 0, { id: '7' })).created).toBe(true);
    const many = await worker.addMany('q', ['7', '8', '8'], (id) => ({ id }));
    expect(many.map((job) => job.created)).toEqual([false, true, false]);

    const forgetful = newWorker({ retention: 100 });
    await forgetful.work('q', () => {});
    await until(async () => !(await worker.job('q', 7)));
    expect((await worker.add('q', 0, { id: 7, delay: '1h' })).created).toBe(true);
  });

  test('progress can be read from elsewhere, and the last value wins', async () => {
    const finish = gate();
    const handler = async (_, job) => {
      for (const percent of range(101)) void job.progress({ percent });
      await finish.opened;
    };
    await newWorker().work('q', handler);
    const observer = newWorker();
    const { id } = await observer.add('q');
    const seen = await until(async () => (await observer.job('q', id)).lastProgress);
    finish.open();
    expect(seen).toEqual({ percent: 100 });
  });

  test('cancelling a running job from elsewhere aborts it, and its end does not undo that', async () => {
    const started = gate();
    const worker = newWorker();
    let reason;
    await worker.work('q', async (_, job) => {
      started.open();
      reason = await aborted(job.signal);
      expect(await job.progress(1)).toBe(false);
      return 'finished anyway';
    });
    const job = await newWorker().add('q');
    await started.opened;
    expect(await job.cancel()).toBe(true);
    await worker.drain();
    expect(reason.code).toBe('LEASE_LOST');
    await expect(job.result()).rejects.toMatchObject({ code: 'JOB_CANCELLED' });
    expect(await job.cancel()).toBe(false);
  });

  test('a job that is removed while it runs stays removed', async () => {
    const backend = storage.backend();
    const worker = newWorker({ backend });
    let removed;
    await worker.work('q', async (_, job) => (removed = await backend.jobs.remove('q', [job.id])));
    const job = await worker.add('q');
    await worker.drain();
    expect(removed).toBe(1);
    await expect(job.result()).rejects.toMatchObject({ code: 'JOB_NOT_FOUND' });
  });

  test('result() can time out, and tells of a result that could not be stored', async () => {
    const worker = newWorker();
    const job = await worker.add('q');
    await expect(job.result({ timeout: 20 })).rejects.toMatchObject({ code: 'TIMEOUT' });
    await worker.work('q', () => ({ callback() {} }));
    await expect(job.result()).rejects.toMatchObject(withCode('RESULT_UNSTORABLE', 'result.callback'));
    expect((await worker.job('q', job.id)).state).toBe('done');
  });

  test('a pause holds for every worker, until a resume', async () => {
    const [worker, operator] = [newWorker(), newWorker()];
    const seen = [];
    await worker.work('q', (data) => void seen.push(data));
    await operator.pause('q');
    await operator.addMany('q', [1, 2, 3]);
    await worker.drain();
    expect(await operator.dequeue('q')).toBeUndefined();
    expect(seen).toEqual([]);
    await operator.resume('q');
    await until(() => seen.length === 3);
    expect(seen).toEqual([1, 2, 3]);
  });

  test('a rate limit is shared by all workers', async () => {
    const workers = [newWorker(), newWorker(), newWorker()];
    let runs = 0;
    await workers[0].addMany('q', range(20));
    await Promise.all(
      workers.map((worker) => worker.work('q', () => void runs++, { rateLimit: { max: 7, per: '1h' } })),
    );
    for (const worker of workers) await worker.drain();
    expect(runs).toBe(7);
    expect(await workers[0].jobs('q')).toBe(13);
  });

  test('a rate limit lets the rest through as its window moves', async () => {
    const worker = newWorker({ pollInterval: '60s' });
    const starts = [];
    await worker.addMany('q', range(6));
    const before = performance.now();
    await worker.work('q', () => void starts.push(performance.now()), { rateLimit: { max: 2, per: 200 } });
    await until(() => starts.length === 6);
    expect(starts[4] - before).toBeGreaterThan(395);
  });

  test('jobs that were claimed ahead go back when the handler turns slow, with no attempt spent', async () => {
    const [quick, idle] = [newWorker(), newWorker()];
    const finish = gate();
    const attempts = [];
    let isStuck = false;
    await quick.addMany('q', range(3000));
    const handler = (number) => (number === 2000 ? ((isStuck = true), finish.opened) : void attempts.push(1));
    await quick.work('q', handler, { concurrency: 1 });
    await until(() => isStuck);
    await idle.work('q', (_, job) => void attempts.push(job.attempt));
    await until(() => attempts.length === 2999);
    finish.open();
    expect(new Set(attempts)).toEqual(new Set([1]));
  });

  test('close() lets a running job finish, and starts no other', async () => {
    const worker = newWorker();
    const [started, finish] = [gate(), gate()];
    const [first, second] = await newWorker().addMany('q', [1, 2]);
    await worker.work('q', () => (started.open(), finish.opened), { concurrency: 1 });
    await started.opened;
    const closed = worker.close();
    finish.open('finished');
    await closed;
    expect(await first.result()).toBe('finished');
    expect(await newWorker().job('q', second.id)).toMatchObject({ state: 'waiting', attempt: 1 });
    await expect(worker.add('q')).rejects.toMatchObject({ code: 'CLOSED' });
  });

  test('at shutdownTimeout the signal aborts, and the job goes back with no attempt spent', async () => {
    const worker = newWorker({ shutdownTimeout: 20 });
    const started = gate();
    let reason;
    await worker.work('q', async (_, job) => (started.open(), (reason = await aborted(job.signal))), { attempts: 1 });
    const { id } = await worker.add('q');
    await started.opened;
    await worker.close();
    expect(reason.code).toBe('SHUTDOWN');
    expect(await newWorker().job('q', id)).toMatchObject({ state: 'waiting', attempt: 1 });
  });

  test('with workers: false nothing is claimed', async () => {
    const worker = newWorker({ workers: false });
    await worker.work('q', () => {});
    await worker.add('q');
    await worker.drain();
    expect(await worker.jobs('q')).toBe(1);
  });

  test('drain() inside a handler rejects', async () => {
    const worker = newWorker();
    await worker.work('q', async () => (await sleep(1), await worker.drain()), { attempts: 1 });
    await expect((await worker.add('q')).result()).rejects.toMatchObject({ cause: { code: 'DRAIN_IN_HANDLER' } });
  });

  test('large jobs are split into batches that the database takes', async () => {
    const worker = newWorker();
    const text = 'é'.repeat(500_000);
    let intact = 0;
    await worker.addMany('q', Array(12).fill(text));
    await Promise.all(range(12).map(() => worker.add('q', text)));
    await worker.work('q', (data) => ((intact += Number(data === text)), data));
    await worker.drain();
    expect(intact).toBe(24);
  });

  test('names, ids and keys are only text', async () => {
    const worker = newWorker();
    const queue = '$where:{"a".*}';
    await worker.work(queue, (data) => data);
    const job = await worker.add(queue, { $set: { 'a.b': 1 } }, { id: '$lane', key: '$$ROOT', delay: 5 });
    expect(await job.result()).toEqual({ $set: { 'a.b': 1 } });
    await expect(worker.job(queue, { $ne: null })).rejects.toMatchObject({ code: 'INVALID_ARGUMENT' });
  });

  test('bad input is refused, and nothing is stored', async () => {
    const worker = newWorker();
    const refusals = [
      [worker.add('q', 1, { priorty: 1 }), 'INVALID_OPTION', 'Did you mean "priority"?'],
      [worker.add('q', 1, { delay: 'soon' }), 'INVALID_OPTION', '"delay"'],
      [worker.add('q', 1, { delay: 1, runAt: 1 }), 'INVALID_OPTION', 'not both'],
      [worker.add('q', 1, { runAt: new Date(NaN) }), 'INVALID_OPTION', '"runAt"'],
      [worker.add('q', 1, { id: { $ne: null } }), 'INVALID_OPTION', '"id"'],
      [worker.add('q'.repeat(257), 1), 'INVALID_NAME', '257 characters'],
      [worker.add('deeme:event:zoo', 1), 'INVALID_NAME', 'kept for events'],
      [worker.add('q', 'x'.repeat(2 ** 20)), 'PAYLOAD_TOO_LARGE', 'maxPayloadBytes'],
      [worker.addMany('q', [1, 2], { id: 'same' }), 'INVALID_OPTION', 'One "id"'],
      [worker.addMany('q', [1, { a: () => {} }]), 'PAYLOAD_UNSTORABLE', 'data[1].a'],
      [worker.work('q', () => {}, { concurency: 2 }), 'INVALID_OPTION', 'Did you mean "concurrency"?'],
    ];
    await Promise.all(refusals.map(([call, code, text]) => expect(call).rejects.toMatchObject(withCode(code, text))));
    expect(await worker.jobs('q')).toBe(0);
  });
});
