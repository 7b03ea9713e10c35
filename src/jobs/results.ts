import type { JobRef, StoredJob } from '../backends/contract/job-store.js';
import { DeemeError } from '../emitter/deeme-error.js';
import { messageOf } from '../emitter/listener-errors.js';
import { Batcher } from '../foundation/batcher.js';
import { quote } from '../foundation/options.js';
import type { Runtime } from './runtime.js';

/** Marks a stored result that says why the real one could not be stored. The codec never starts a text with it. */
export const UNSTORABLE = '!';

const FIRST_PAUSE = 10;
const LONGEST_PAUSE = 500;

export function describeJob({ queue, id }: JobRef): string {
  return `Job ${quote(id)} of queue ${quote(queue)}`;
}

/** Reads jobs, and waits for them to finish. Waiters ask again at growing intervals, and share their reads. */
export class Results {
  private readonly reads: Batcher<JobRef, StoredJob | undefined>;
  /** By job id: how to end the pauses of its waiters. */
  private readonly sleepers = new Map<string, Set<() => void>>();

  constructor(private readonly runtime: Runtime) {
    this.reads = new Batcher((jobs) => runtime.backend.jobs.get(jobs), { parallel: 2, maxItems: 500 });
  }

  async read(job: JobRef): Promise<StoredJob | undefined> {
    await this.runtime.use.open();
    return this.reads.submit(job);
  }

  /** The job is done whatever its handler returned: running it again would repeat its effects. */
  encode(value: unknown, job: JobRef): string | undefined {
    try {
      return value === undefined ? undefined : this.runtime.codec.encode(value, 'result');
    } catch (cause) {
      const message = `${describeJob(job)} is done, but its result was dropped. ${messageOf(cause)}`;
      this.runtime.reporter.failure(new DeemeError('RESULT_UNSTORABLE', message, { cause }));
      return UNSTORABLE + message;
    }
  }

  /** Ends the pauses of those who wait for this job, or for any. */
  wake(id?: string): void {
    const groups = id === undefined ? [...this.sleepers.values()] : [this.sleepers.get(id)];
    for (const group of groups) group?.forEach((wake) => wake());
  }

  async wait(job: JobRef, timeout?: number): Promise<unknown> {
    const wait = { isOver: false };
    if (timeout === undefined) return this.poll(job, wait);
    let timer: NodeJS.Timeout | undefined;
    const message = `${describeJob(job)} did not finish within ${timeout} ms. It has not been cancelled.`;
    const late = new Promise(
      (_, reject) => (timer = setTimeout(() => reject(new DeemeError('TIMEOUT', message)), timeout)),
    );
    try {
      return await Promise.race([this.poll(job, wait), late]);
    } finally {
      clearTimeout(timer);
      wait.isOver = true;
      this.wake(job.id);
    }
  }

  private async poll(job: JobRef, wait: { isOver: boolean }): Promise<unknown> {
    for (let pause = FIRST_PAUSE; !wait.isOver; pause = Math.min(pause * 1.5, LONGEST_PAUSE)) {
      // Begun before the read, so that a wake-up during the read is not lost.
      const { ended, end } = this.pause(job.id, pause);
      try {
        const stored = await this.read(job);
        if (stored?.state !== 'waiting' && stored?.state !== 'running') return this.resultOf(job, stored);
        await ended;
      } catch (error) {
        // An outage does not end the job, so it does not end the wait either.
        if ((error as DeemeError).code !== 'UNREACHABLE') throw error;
        await ended;
      } finally {
        end();
      }
    }
    return undefined;
  }

  private pause(id: string, milliseconds: number): { ended: Promise<void>; end: () => void } {
    let end = (): void => undefined;
    const ended = new Promise<void>((resolve) => {
      const group = this.sleepers.get(id) ?? new Set();
      const timer = setTimeout(() => end(), milliseconds);
      end = (): void => {
        clearTimeout(timer);
        if (group.delete(end) && group.size === 0) this.sleepers.delete(id);
        resolve();
      };
      this.sleepers.set(id, group.add(end));
    });
    return { ended, end };
  }

  private resultOf(job: JobRef, stored: StoredJob | undefined): unknown {
    const subject = describeJob(job);
    if (!stored) throw new DeemeError('JOB_NOT_FOUND', `${subject} was removed, or its retention has passed.`);
    if (stored.state === 'cancelled') throw new DeemeError('JOB_CANCELLED', `${subject} was cancelled.`);
    if (stored.state === 'dead') {
      const cause = Object.assign(new Error(), stored.error);
      throw new DeemeError('JOB_DEAD', `${subject} is dead: ${cause.message}`, { cause });
    }
    if (stored.result?.startsWith(UNSTORABLE)) throw new DeemeError('RESULT_UNSTORABLE', stored.result.slice(1));
    return stored.result === undefined ? undefined : this.runtime.codec.decode(stored.result);
  }
}
