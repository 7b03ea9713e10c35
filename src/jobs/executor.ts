import type { Outcome } from '../backends/contract/job-store.js';
import { DeemeError } from '../emitter/deeme-error.js';
import { messageOf } from '../emitter/listener-errors.js';
import { inCopyOfContext, inEmptyContext } from '../foundation/empty-context.js';
import { quote } from '../foundation/options.js';
import type { HandlerFrames } from './handler-frames.js';
import { isHalfSpent, type LeaseKeeper } from './lease-keeper.js';
import { failure, success } from './outcomes.js';
import type { Run } from './run.js';
import type { Runtime } from './runtime.js';
import type { Settler } from './settler.js';
import type { Teardown } from './teardown.js';

const UNREADABLE = 'The handler threw a value that cannot be read.';

/** What events and jobs each bring to the one engine. */
export interface Task {
  /** Calls the user's handler. */
  perform(run: Run): unknown;
  /** Starts a sentence about this run, as in `Job "resize"`. */
  describe(run: Run): string;
  /** Without it, what the handler returns is dropped. Must not throw. */
  encodeResult?(value: unknown, run: Run): string | undefined;
  /** The job will not run again. */
  finished?(run: Run): void;
  /** True if `perform` will pass this job on, so that it is no start under a rate limit. */
  declines?(run: Run): boolean;
  /** Whose reserved jobs this process must leave alone. It claims all other reserved ones. */
  reservedForOthers?(): readonly string[];
}

/** What `perform` gives when it did not call the handler. No attempt is spent. */
export class Skipped {
  /** With `standBack`, this process claims nothing of the queue for that many ms, so that another gets the job. */
  constructor(
    readonly outcome: Outcome,
    readonly standBack?: number,
  ) {}
}

export type Attempt =
  { readonly failed: false; readonly value: unknown } | { readonly failed: true; readonly error: unknown };

/** Takes one claimed job to its end: attempt it, judge the attempt, store the outcome, report a failure. */
export class Executor {
  constructor(
    private readonly runtime: Runtime,
    private readonly leases: LeaseKeeper,
    private readonly settler: Settler,
    private readonly frames: HandlerFrames,
    private readonly teardown: Teardown,
  ) {}

  /** Resolves when the handler ends or runs out of time. Never rejects. */
  start(run: Run, task: Task): Promise<Attempt> {
    return inEmptyContext(() => this.callWithinTimeout(run, () => task.perform(run)));
  }

  /** Like `start`, for a pulled job. The application makes this call, so the handler sees the application's context. */
  async attempt(run: Run, task: Task): Promise<Attempt> {
    if (isHalfSpent(run.lease, performance.now())) {
      run.phase = 'running';
      await this.leases.renew(run.lease);
      if (run.reason) return { failed: true, error: run.reason };
    }
    const perform = (): unknown => this.runtime.backend.transactions.outside(() => task.perform(run));
    return await inCopyOfContext(() => this.callWithinTimeout(run, perform));
  }

  /** Resolves to the outcome that was stored, if one was. Never rejects. */
  async conclude(run: Run, task: Task, attempt: Attempt, isUnhurried = false): Promise<Outcome | undefined> {
    // The handler settled its job by hand, or outlasted the shutdown.
    if (run.phase === 'settling' || run.phase === 'over') return undefined;
    const outcome = this.outcomeOf(run, task, attempt);
    if (!outcome) return void this.leases.drop(run);
    if (!(await this.settler.settle(run, outcome, isUnhurried))) return undefined;
    if (outcome.kind === 'retry')
      this.runtime.reporter.trace?.(`retry ${task.describe(run)} after attempt ${run.attempt}`);
    else if (outcome.kind !== 'release') task.finished?.(run);
    return outcome;
  }

  /** Never throws. */
  report(run: Run, task: Task, cause: unknown, outcome: Outcome | undefined): void {
    const { reporter } = this.runtime;
    const isExcused = outcome?.kind === 'release' && this.teardown.hasBegun && run.interruption !== 'shutdown';
    if (outcome?.kind !== 'retry' && outcome?.kind !== 'dead' && !isExcused) return;
    const next = outcome.kind === 'dead' ? 'is dead' : 'will be retried';
    const what = isExcused
      ? 'during the shutdown, and goes back with no attempt spent'
      : `on attempt ${run.attempt} and ${next}`;
    const tell = (cause: unknown): void => {
      const message = `${task.describe(run)} failed ${what}: ${messageOf(cause)}`;
      if (isExcused) reporter.logger.warn(message);
      else reporter.failure(new DeemeError('HANDLER_FAILED', message, { cause }));
    };
    try {
      inEmptyContext(() => tell(cause));
    } catch {
      reporter.logger.error(`A job of queue ${quote(run.queue)} failed ${what}: ${UNREADABLE}`);
    }
  }

  private callWithinTimeout(run: Run, perform: () => unknown): Promise<Attempt> {
    run.phase = 'running';
    const timeout = run.extras.timeout ?? run.policy.timeout;
    if (timeout === undefined) return this.frames.call(run, perform);
    return new Promise((resolve) => {
      const timer = setTimeout(() => {
        const error = new DeemeError('TIMEOUT', `The handler did not finish within its timeout of ${timeout} ms.`);
        resolve({ failed: true, error });
        run.interrupt('timeout', error);
      }, timeout);
      run.timeout = timer;
      void this.frames.call(run, perform).then((attempt) => {
        clearTimeout(timer);
        resolve(attempt);
      });
    });
  }

  /** A value can throw when it is looked at, and its job must still come to an end. */
  private outcomeOf(run: Run, task: Task, attempt: Attempt): Outcome | undefined {
    try {
      return this.judge(run, task, attempt);
    } catch {
      return attempt.failed ? failure(run, new Error(UNREADABLE), this.runtime.backend.now()) : success(run);
    }
  }

  private judge(run: Run, task: Task, attempt: Attempt): Outcome | undefined {
    // A handler that never looked at its signal cannot have stopped early, so its result stands if the token does.
    const mayHaveStopped = attempt.failed || run.wasSignalSeen;
    if (run.interruption === 'lapsed' && mayHaveStopped) return undefined;
    // For a cancelled job the store refuses this, and frees the key.
    if (run.interruption === 'revoked') return { kind: 'release' };
    if (!attempt.failed && attempt.value instanceof Skipped) return attempt.value.outcome;
    if (run.interruption === 'shutdown' && mayHaveStopped) return { kind: 'release' };
    if (attempt.failed && this.teardown.hasBegun) return { kind: 'release' };
    if (attempt.failed) return failure(run, attempt.error, this.runtime.backend.now());
    return success(run, task.encodeResult?.(attempt.value, run));
  }
}
