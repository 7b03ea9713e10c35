import type { JobRef, StoredError, StoredJob } from '../backends/contract/job-store.js';
import { DeemeError } from '../emitter/deeme-error.js';
import { messageOf } from '../emitter/listener-errors.js';
import { Batcher } from '../foundation/batcher.js';
import type { Deadline } from '../foundation/deadline.js';
import { quote } from '../foundation/options.js';
import { Refusal } from '../foundation/waiting-room.js';
import type { HandlerFrames } from './handler-frames.js';
import type { Run } from './run.js';
import type { Runtime } from './runtime.js';
import type { Teardown } from './teardown.js';

/** Marks a stored result that says why the real one could not be stored. The codec never starts a text with it. */
export const UNSTORABLE = '!';

const FIRST_PAUSE = 10;
const LONGEST_PAUSE = 500;

/** Reading the stack is dear. So a wait asks who made it only after this many polls, and again at each doubling. */
const ASK_CALLER_AFTER = 8;

/** One call of `result()`. */
interface Wait {
  readonly job: JobRef;
  isOver: boolean;
  /** As last read. */
  stored?: StoredJob;
  /** The job whose handler is waiting, once that is known. */
  caller?: Run;
  /** Set while the job's queue is worked for this wait's sake. */
  endDemand?: () => void;
}

function rebuild({ cause, errors, ...fields }: StoredError): Error {
  const options = cause && { cause: rebuild(cause) };
  return Object.assign(
    errors ? new AggregateError(errors.map(rebuild), undefined, options) : new Error(undefined, options),
    fields,
  );
}

export function describeJob({ queue, id }: JobRef): string {
  return `Job ${quote(id)} of queue ${quote(queue)}`;
}

/** Reads jobs, and waits for them to finish. Waiters ask again at growing intervals, and share their reads. */
export class Results {
  private readonly reads: Batcher<JobRef, StoredJob | undefined>;
  /** By job id: how to end the pauses of its waiters. */
  private readonly sleepers = new Map<string, Set<() => void>>();
  private readonly ofHandlers = new Set<Wait>();
  private readonly blockedQueues = new Set<string>();

  constructor(
    private readonly runtime: Runtime,
    private readonly frames: HandlerFrames,
    private readonly teardown: Teardown,
    private readonly deadline: Deadline,
  ) {
    this.reads = new Batcher((jobs) => runtime.backend.jobs.get(jobs), { parallel: 2, maxItems: 500, shedsLoad: true });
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

  /** The jobs of this queue that have not started, and whose result a handler in this process has been awaiting. */
  awaitedByHandlers(queue: string): StoredJob[] {
    return this.stalledOn(queue).map(({ stored }) => stored!);
  }

  async wait(job: JobRef, timeout?: number): Promise<unknown> {
    const wait: Wait = { job, isOver: false };
    let fail!: (error: DeemeError) => void;
    const failed = new Promise((_, reject) => (fail = reject));
    const timeOut = (): void =>
      fail(
        new DeemeError(
          'TIMEOUT',
          `${describeJob(job)} did not finish within ${timeout} ms. It has not been cancelled.`,
        ),
      );
    const timer = timeout === undefined ? undefined : setTimeout(timeOut, timeout);
    const unbind = this.deadline.bound(() => fail(this.cutShort(job)));
    try {
      return await Promise.race([this.poll(wait), failed]);
    } finally {
      clearTimeout(timer);
      unbind();
      wait.isOver = true;
      wait.endDemand?.();
      this.ofHandlers.delete(wait);
      this.wake(job.id);
    }
  }

  private cutShort(job: JobRef): DeemeError {
    const rest = `${describeJob(job)} has not been cancelled. Ask another process for its result.`;
    if (this.runtime.use.isClosed) return new DeemeError('CLOSED', `This instance was closed during the wait. ${rest}`);
    return new DeemeError('SHUTDOWN', `The process is shutting down, and waits no longer. ${rest}`);
  }

  private async poll(wait: Wait): Promise<unknown> {
    const { job } = wait;
    for (let polls = 1; !wait.isOver; polls++) {
      // Begun before the read, so that a wake-up during the read is not lost.
      const { ended, end } = this.pause(job.id, Math.min(FIRST_PAUSE * 1.5 ** (polls - 1), LONGEST_PAUSE));
      try {
        const stored = (wait.stored = await this.read(job));
        if (stored?.state !== 'waiting' && stored?.state !== 'running') return this.resultOf(job, stored);
        if (this.teardown.isUnderWay) await this.serveHook(wait);
        const isTimeToAsk = polls >= ASK_CALLER_AFTER && Number.isInteger(Math.log2(polls));
        if (isTimeToAsk && !wait.caller && this.frames.isAnyRunning) await this.findCaller(wait);
        await ended;
      } catch (error) {
        if (polls === 1 && error instanceof Refusal) throw error;
        // An outage does not end the job, so it does not end the wait either.
        if ((error as DeemeError | undefined)?.code !== 'UNREACHABLE') throw error;
        await ended;
      } finally {
        end();
      }
    }
    return undefined;
  }

  /** A destroy hook that awaits a job may have nobody else to run it. */
  private async serveHook(wait: Wait): Promise<void> {
    if (!wait.endDemand && this.teardown.mayDemand(await this.frames.caller()) && !wait.isOver) {
      wait.endDemand = this.teardown.demand(wait.job.queue);
    }
    const failure = wait.endDemand && this.teardown.failureOf(wait.job);
    if (!failure) return;
    const message = `${describeJob(wait.job)} failed during the shutdown, and goes back with no attempt spent.`;
    throw new DeemeError('SHUTDOWN', message, { cause: failure.error });
  }

  private async findCaller(wait: Wait): Promise<void> {
    const { run } = await this.frames.caller();
    if (!run || wait.isOver) return;
    wait.caller = run;
    this.ofHandlers.add(wait);
    if (run.queue === wait.job.queue && wait.stored?.state === 'waiting') this.warnIfBlocked(run);
  }

  private stalledOn(queue: string): Wait[] {
    return [...this.ofHandlers].filter(({ job, stored }) => job.queue === queue && stored?.state === 'waiting');
  }

  private warnIfBlocked({ queue, policy }: Run): void {
    if (this.blockedQueues.has(queue) || this.ofHandlers.size < policy.concurrency) return;
    const callers = this.stalledOn(queue).map(({ caller }) => caller!);
    if (new Set(callers.filter((run) => run.queue === queue && run.phase === 'running')).size < policy.concurrency)
      return;
    this.blockedQueues.add(queue);
    this.runtime.reporter.logger.warn(
      `Every handler of queue ${quote(queue)} in this process ("concurrency" is ${policy.concurrency}) awaits the ` +
        'result() of a job of the same queue, so no slot is left to run those jobs. Give them a queue of their own.',
    );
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
      const cause = stored.error ? rebuild(stored.error) : new Error();
      throw new DeemeError('JOB_DEAD', `${subject} is dead: ${cause.message}`, { cause });
    }
    if (stored.result?.startsWith(UNSTORABLE)) throw new DeemeError('RESULT_UNSTORABLE', stored.result.slice(1));
    return stored.result === undefined ? undefined : this.runtime.codec.decode(stored.result);
  }
}
