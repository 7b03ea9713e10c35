import type { Outcome } from '../backends/contract/job-store.js';
import { DeemeError } from '../emitter/deeme-error.js';
import { messageOf } from '../emitter/listener-errors.js';
import type { LeaseKeeper } from './lease-keeper.js';
import { failure, success } from './outcomes.js';
import type { Run } from './run.js';
import type { Runtime } from './runtime.js';
import type { Settler } from './settler.js';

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
  /** Whose reserved jobs this process must leave alone. It claims all other reserved ones. */
  reservedForOthers?(): readonly string[];
}

/** What `perform` gives when it did not call the handler. No attempt is spent. */
export class Skipped {
  constructor(readonly outcome: Outcome) {}
}

export type Attempt =
  { readonly failed: false; readonly value: unknown } | { readonly failed: true; readonly error: unknown };

/** `drain` looks for this name on the stack. */
export async function awaitQueuedHandler(runtime: Runtime, task: Task, run: Run): Promise<Attempt> {
  try {
    return { failed: false, value: await runtime.backend.transactions.outside(() => task.perform(run)) };
  } catch (error) {
    return { failed: true, error };
  }
}

/** Takes one claimed job to its end: attempt it, judge the attempt, store the outcome, report a failure. */
export class Executor {
  constructor(
    private readonly runtime: Runtime,
    private readonly leases: LeaseKeeper,
    private readonly settler: Settler,
  ) {}

  /** Resolves when the handler ends or runs out of time. Never rejects. */
  attempt(run: Run, task: Task): Promise<Attempt> {
    run.phase = 'running';
    const timeout = run.extras.timeout ?? run.policy.timeout;
    if (timeout === undefined) return awaitQueuedHandler(this.runtime, task, run);
    return new Promise((resolve) => {
      const timer = setTimeout(() => {
        const error = new DeemeError('TIMEOUT', `The handler did not finish within its timeout of ${timeout} ms.`);
        resolve({ failed: true, error });
        run.interrupt('timeout', error);
      }, timeout);
      run.timeout = timer;
      void awaitQueuedHandler(this.runtime, task, run).then((attempt) => {
        clearTimeout(timer);
        resolve(attempt);
      });
    });
  }

  /** Resolves to the outcome that was stored, if one was. Never rejects. */
  async conclude(run: Run, task: Task, attempt: Attempt, isUnhurried = false): Promise<Outcome | undefined> {
    // The handler settled its job by hand, or outlasted the shutdown.
    if (run.phase === 'settling' || run.phase === 'over') return undefined;
    const outcome = this.judge(run, task, attempt);
    if (!outcome) return void this.leases.drop(run);
    if (!(await this.settler.settle(run, outcome, isUnhurried))) return undefined;
    if (outcome.kind === 'retry')
      this.runtime.reporter.trace?.(`retry ${task.describe(run)} after attempt ${run.attempt}`);
    else if (outcome.kind !== 'release') task.finished?.(run);
    return outcome;
  }

  report(run: Run, task: Task, cause: unknown, outcome: Outcome | undefined): void {
    if (outcome?.kind !== 'retry' && outcome?.kind !== 'dead') return;
    const next = outcome.kind === 'dead' ? 'is dead' : 'will be retried';
    const message = `${task.describe(run)} failed on attempt ${run.attempt} and ${next}: ${messageOf(cause)}`;
    const error = new DeemeError('HANDLER_FAILED', message, { cause });
    this.runtime.backend.transactions.outside(() => this.runtime.reporter.failure(error));
  }

  private judge(run: Run, task: Task, attempt: Attempt): Outcome | undefined {
    // A handler that never looked at its signal cannot have stopped early, so its result stands if the token does.
    const mayHaveStopped = attempt.failed || run.wasSignalSeen;
    if (run.interruption === 'lapsed' && mayHaveStopped) return undefined;
    // For a cancelled job the store refuses this, and frees the key.
    if (run.interruption === 'revoked') return { kind: 'release' };
    if (!attempt.failed && attempt.value instanceof Skipped) return attempt.value.outcome;
    if (run.interruption === 'shutdown' && mayHaveStopped) return { kind: 'release' };
    if (attempt.failed) return failure(run, attempt.error, this.runtime.backend.now());
    return success(run, task.encodeResult?.(attempt.value, run));
  }
}
