import type { JobState, StoredError } from '../backends/contract/job-store.js';
import { DeemeError } from '../emitter/deeme-error.js';
import type { Undeclared } from '../emitter/event-map.js';
import { aTimeLimit, type Duration, toMilliseconds } from '../foundation/duration.js';
import { checkOptions } from '../foundation/options.js';
import type { JobActions } from './job-actions.js';
import { describeJob } from './results.js';
import type { Run } from './run.js';

/** A job as it was when it was added, claimed or read. `worker.job(queue, id)` reads it again. */
export class Job<Data = Undeclared> {
  /** False if `add` found its id already there. `data` and `state` are then what was given, not what is stored. */
  created = true;
  state: JobState = 'waiting';
  /** The number of the attempt that is running or is next; for a finished job, of its last. */
  attempt = 1;
  /** What its handler last passed to `progress`. */
  lastProgress: unknown = undefined;
  /** Its latest failure. */
  error: StoredError | undefined = undefined;
  readonly #actions: JobActions;
  readonly #run: Run | undefined;

  /** @internal */
  constructor(
    readonly queue: string,
    readonly id: string,
    readonly data: Data,
    actions: JobActions,
    run?: Run,
  ) {
    this.#actions = actions;
    this.#run = run;
  }

  /** Aborts on a timeout, a cancel, a lost lease and an overdue shutdown. Only a claimed job's ever does. */
  get signal(): AbortSignal {
    return this.#run?.signal ?? new AbortController().signal;
  }

  /** Resolves to what the handler returned. Rejects if the job is dead, cancelled or gone. */
  async result<Result = Undeclared>(options?: { timeout?: Duration }): Promise<Result> {
    checkOptions('result()', options, { timeout: aTimeLimit });
    const timeout = options?.timeout === undefined ? undefined : toMilliseconds(options.timeout);
    return (await this.#actions.result(this, timeout)) as Result;
  }

  /** Also while it runs in another process. False if it had already finished. */
  async cancel(): Promise<boolean> {
    const wasCancelled = await this.#actions.cancel(this);
    if (wasCancelled) this.state = 'cancelled';
    return wasCancelled;
  }

  /** False if it was not stored, because the job is no longer ours or the database is away. */
  progress(value: unknown): Promise<boolean> {
    if (!this.#run) return Promise.reject(this.#notClaimed('progress'));
    const stored = this.#actions.progress(this.#run, value);
    this.lastProgress = value;
    return stored;
  }

  /** Runs a dequeued job's handler, or its own function, and settles the job. Resolves or rejects as that does. */
  async process(...args: unknown[]): Promise<Undeclared> {
    return await this.#actions.process(this, this.#claim('process'), args);
  }

  /** False if the job is no longer ours. */
  async complete(result?: unknown): Promise<boolean> {
    return this.#actions.conclude(this, this.#claim('complete'), { failed: false, value: result });
  }

  /** Spends an attempt. False if the job is no longer ours. */
  async fail(error: unknown): Promise<boolean> {
    return this.#actions.conclude(this, this.#claim('fail'), { failed: true, error });
  }

  #claim(method: string): Run {
    if (this.#run) return this.#run;
    throw this.#notClaimed(method);
  }

  #notClaimed(method: string): DeemeError {
    const advice = 'It works on the job that a handler is given, or that dequeue() returns.';
    return new DeemeError(
      'JOB_NOT_CLAIMED',
      `${describeJob(this)} is not claimed, and ${method}() needs that. ${advice}`,
    );
  }
}
