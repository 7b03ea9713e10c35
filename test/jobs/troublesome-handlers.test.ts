import { expect, test } from '@jest/globals';
import { describeBackends } from '../support/backends.js';
import { instancesOn, range, recordingLogger } from '../support/instances.js';
import { gate, sleep, until } from '../support/waiting.js';

const block = (milliseconds) => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, milliseconds);

describeBackends('troublesome handlers', (storage) => {
  const { newWorker } = instancesOn(storage);

  /** Leaves the first `count` jobs of queue "q" as `lapses` crashes of their workers would. */
  async function crash(backend, count, lapses) {
    for (const lapse of range(lapses)) {
      const request = { queue: 'q', limit: count, maxBytes: 1000, token: `crash ${lapse}`, lease: 1 };
      expect((await backend.jobs.claim({ ...request, suspects: lapse >= 2 })).jobs).toHaveLength(count);
      await until(async () => {
        await backend.jobs.survey(['q'], true);
        return (await backend.jobs.list({ queue: 'q', state: 'running', offset: 0, limit: 1 })).length === 0;
      });
    }
  }

  test('handlers that block for longer than a lease in all lose none, nor does their neighbour', async () => {
    const lease = 1500;
    const [worker, neighbourRuns, blockersEnded] = [newWorker({ pollInterval: '1h' }), gate(), gate()];
    const neighbour = await worker.add('other');
    const watchSignal = async (_, job) => (neighbourRuns.open(), await blockersEnded.opened, job.signal.aborted);
    await worker.work('other', watchSignal, { lease });
    await neighbourRuns.opened;
    const jobs = await worker.addMany('q', range(7), (key) => ({ key }));
    const ran = [];
    await worker.work('q', (n, job) => void (ran.push([n, job.attempt, job.signal.aborted]), block(lease / 5)), {
      lease,
    });
    await until(() => ran.length >= jobs.length);
    await sleep(10);
    blockersEnded.open();
    await worker.drain();
    expect(ran.sort()).toEqual(range(7).map((n) => [n, 1, false]));
    expect(await neighbour.result()).toBe(false);
    expect((await worker.job('other', neighbour.id)).attempt).toBe(1);
  });

  test('the outcome of a blocking handler is stored before the next one starts', async () => {
    const backend = storage.backend();
    const log = [];
    const { jobs } = backend;
    const settle = async (settlements) => {
      for (let turn = 0; turn < 3; turn++) await new Promise(setImmediate);
      log.push(...settlements.map(() => 'outcome'));
      return jobs.settle(settlements);
    };
    backend.jobs = new Proxy(jobs, { get: (real, name) => (name === 'settle' ? settle : real[name]) });
    const worker = newWorker({ backend });
    await worker.addMany('q', range(2));
    await worker.work('q', () => void (log.push('start'), block(150)));
    await worker.drain();
    expect(log).toEqual(['start', 'outcome', 'start', 'outcome']);
  });

  test('a last chance is shared with no other suspect however long it runs, but other jobs go on', async () => {
    const backend = storage.backend();
    const worker = newWorker({ backend });
    const [, killer] = await worker.addMany('q', ['long', 'killer'], (_, n) => ({ priority: -n }));
    await crash(backend, 2, 4);
    const log = [];
    const handler = async (name) => {
      log.push(name);
      if (name !== 'long') return;
      await (await worker.add('q', 'plain')).result();
      await sleep(600);
      log.push('long ended');
    };
    await worker.work('q', handler, { lease: 600 });
    await killer.result();
    expect(log).toEqual(['long', 'plain', 'long ended', 'killer']);
  });

  test('a last chance that awaits the result of a suspect lets that one through, and no other', async () => {
    const backend = storage.backend();
    const worker = newWorker({ backend });
    const [parent, killer, child] = await worker.addMany('q', ['parent', 'killer', 'child'], (_, n) => ({
      priority: -n,
    }));
    await crash(backend, 3, 4);
    const log = [];
    const handler = async (name) => {
      log.push(name);
      if (name === 'parent') log.push(`parent got ${await child.result()}`);
      return name;
    };
    await worker.work('q', handler, { lease: 600 });
    await Promise.all([parent.result(), killer.result()]);
    expect(log).toEqual(['parent', 'child', 'parent got child', 'killer']);
  });

  test('handlers that fill their queue with waits for that queue are warned of, once', async () => {
    const logger = recordingLogger();
    const worker = newWorker({ logger });
    const children = [];
    const handler = async (isParent) => {
      if (!isParent) return;
      await until(() => children.length === 2);
      await Promise.all(children.map((child) => child.result()));
    };
    await worker.addMany('q', [true, true], { priority: 1 });
    children.push(...(await worker.addMany('q', [false, false])));
    await worker.work('q', handler, { concurrency: 2, attempts: 1 });
    await until(() => logger.lines.length > 0);
    await newWorker().work('q', handler);
    await worker.drain();
    expect(logger.lines).toEqual([expect.stringMatching(/queue "q".*no slot is left/)]);
  });

  test('a thrown value that cannot be read, and a logger that throws, stop no queue', async () => {
    const fail = () => {
      throw new Error('no');
    };
    const worker = newWorker({ logger: { warn: fail, error: fail } });
    const thrown = [
      new Proxy({}, { get: fail, getPrototypeOf: fail }),
      Object.defineProperty(new Error(), 'message', { get: fail }),
      new Error('plain'),
    ];
    await worker.work('q', (n) => (n < thrown.length ? Promise.reject(thrown[n]) : 'sound'), {
      attempts: 1,
      concurrency: 1,
    });
    const jobs = await worker.addMany('q', range(4));
    await worker.drain();
    const ends = await Promise.all(jobs.map((job) => job.result().catch((error) => error.code)));
    expect(ends).toEqual(['JOB_DEAD', 'JOB_DEAD', 'JOB_DEAD', 'sound']);
  });

  test("JOB_DEAD's cause has the stored causes and parts as errors", async () => {
    const backend = storage.backend();
    const job = await newWorker({ backend }).add('q');
    await backend.jobs.claim({ queue: 'q', limit: 1, maxBytes: 100, token: 't', lease: 60_000 });
    const errors = [{ name: 'Error', message: 'refused', code: 'ECONNREFUSED' }];
    const error = {
      name: 'TypeError',
      message: 'fetch failed',
      cause: { name: 'AggregateError', message: '', errors },
    };
    await backend.jobs.settle([
      { queue: 'q', id: job.id, token: 't', key: undefined, outcome: { kind: 'dead', error } },
    ]);
    const { cause } = await job.result().catch((dead) => dead);
    expect(cause.cause).toBeInstanceOf(AggregateError);
    expect(cause.cause.errors[0]).toBeInstanceOf(Error);
    expect([cause.message, cause.cause.errors[0].code]).toEqual(['fetch failed', 'ECONNREFUSED']);
  });
});
