import type { TransactionHandle } from './transaction-handle.js';

/**
 *                   ┌── retry, release, lapse ──┐
 *                   ▼                           │
 *     add ──▶    waiting ────── claim ─────▶ running ──▶ done
 *                 │  ▲                         │ │
 *          cancel │  └── retry by hand ── dead ◀┘ │ cancel
 *                 └──────────▶ cancelled ◀────────┘
 *
 * A cancelled job can be retried by hand too. A job in any state can be removed.
 */
export type JobState = 'waiting' | 'running' | 'done' | 'dead' | 'cancelled';

export const JOB_STATES: readonly JobState[] = ['waiting', 'running', 'done', 'dead', 'cancelled'];

/** A job whose lease has lapsed this often may be what kills its workers. Only a claim for suspects takes it. */
export const SUSPECT_LAPSES = 2;

/** A job whose lease has lapsed this often is dead. */
export const FATAL_LAPSES = 5;

export const LAPSED_ERROR: StoredError = {
  name: 'DeemeError',
  code: 'LEASE_LAPSED',
  message: `The job's lease lapsed ${FATAL_LAPSES} times: it seems to kill or block each process that runs it.`,
};

/** An answer of `add`: the job was not stored, and should be sent again. */
export const NOT_YET = new Error('The job was not stored in time. Add it again.');

export interface JobRef {
  readonly queue: string;
  readonly id: string;
}

/** The right to run jobs and to write to them. It lapses `lease` ms after its last renewal, on the store's clock. */
export interface Claim {
  readonly token: string;
  readonly lease: number;
}

export interface ClaimedRef extends JobRef {
  readonly token: string;
}

/** All times are epoch milliseconds. `payload`, `extras`, `progress` and `result` are text that stores never parse. */
interface JobContent extends JobRef {
  readonly payload: string;
  readonly extras?: string | undefined;
  readonly priority: number;
  readonly key?: string | undefined;
  readonly createdAt: number;
}

export interface NewJob extends JobContent {
  readonly dueAt: number;
  /** False promises that no job has this id, which may spare the store a check. */
  readonly mayExist: boolean;
  /** Stores the job as running under this claim. Never given with `key`, or in a transaction. */
  readonly claim?: Claim;
}

export interface StoredError {
  readonly name: string;
  readonly message: string;
  readonly code?: string;
  readonly stack?: string;
  readonly cause?: StoredError;
  /** The parts of an `AggregateError`. */
  readonly errors?: readonly StoredError[];
}

export interface StoredJob extends JobContent {
  readonly state: JobState;
  /** Until it has finished. */
  readonly dueAt?: number | undefined;
  readonly finishedAt?: number | undefined;
  readonly failures: number;
  readonly lapses: number;
  /** It is running under a lease that has run out, and no worker has taken it back yet. */
  readonly isLapsed?: boolean | undefined;
  readonly progress?: string | undefined;
  readonly result?: string | undefined;
  /** The latest failure. */
  readonly error?: StoredError | undefined;
}

export interface ClaimRequest extends Claim {
  readonly queue: string;
  readonly limit: number;
  /** The claim ends with the job that takes its payloads past this length. */
  readonly maxBytes: number;
  /** Take suspects, and no other jobs. */
  readonly suspects?: boolean;
}

export interface ClaimResult {
  readonly jobs: StoredJob[];
  /** False only if the store saw nothing else to claim. */
  readonly more: boolean;
  readonly paused: boolean;
}

export type Outcome =
  | { readonly kind: 'done'; readonly result: string | undefined; readonly retention: number }
  | { readonly kind: 'retry'; readonly error: StoredError; readonly dueAt: number }
  | { readonly kind: 'dead'; readonly error: StoredError }
  /**
   * Back to its place in the queue, with nothing counted against it. With `reservedFor`, which only a store with
   * `claimReserved` is given, it waits and keeps its key, but `claim` passes it over.
   */
  | { readonly kind: 'release'; readonly reservedFor?: string };

export interface Settlement extends ClaimedRef {
  readonly key: string | undefined;
  readonly outcome: Outcome;
}

export interface QueueOutlook {
  readonly queue: string;
  readonly ready: boolean;
  readonly suspects: boolean;
  readonly reserved?: boolean;
  /** When the next delayed job is due. */
  readonly nextDueAt: number | undefined;
}

export interface QueueCounts extends Readonly<Record<JobState, number>> {
  readonly queue: string;
  /** The part of `waiting` that is not due yet, and is not behind another job of its key. */
  readonly delayed: number;
  /** The part of `running` whose lease has run out. Such a job could start, and is due since its lease's end. Absent for 0. */
  readonly lapsed?: number;
  /** When the longest-waiting job that could start became due. */
  readonly oldestDueAt: number | undefined;
}

export interface JobPage {
  readonly queue: string;
  readonly state: JobState;
  readonly offset: number;
  readonly limit: number;
}

/**
 * Every change to one job is atomic, and durable once it is acknowledged. A call on many jobs is not atomic as a
 * whole, and is safe to repeat after an error.
 *
 * Of the unfinished jobs that share a queue and a key, only the one that was stored first can be claimed.
 */
export interface JobStore {
  /**
   * Stores the jobs in order. Answers for each: true, false if its id exists in its queue, or its own error.
   *
   * A store in which an id has to wait for an open transaction that holds it may give up after about `patience` ms. It
   * then answers `NOT_YET` for the jobs that it has not stored, and has stored no later job of their keys.
   */
  add(jobs: readonly NewJob[], transaction?: TransactionHandle, patience?: number): Promise<(boolean | Error)[]>;

  /**
   * Undoes whole `add` calls of this transaction, whose jobs had fresh ids and no key. With it, an emit can write
   * while it still asks who subscribes. A store that answers that at once has no use for it.
   */
  withdraw?(jobs: readonly JobRef[], transaction: TransactionHandle): Promise<void>;

  /**
   * Makes waiting jobs running, by priority and then by due time; under contention the order may be loose by a few
   * claims. No job goes to two claims, and none that was added after its queue was paused goes to any. A delayed or
   * keyed job may need a `survey` before it can be claimed.
   */
  claim(request: ClaimRequest): Promise<ClaimResult>;

  /**
   * Like `claim`, for the jobs that were released with a `reservedFor` that is not in `except`. It lets a worker pass
   * a job on to another version of its app. Without it, the worker holds such a job for a moment and releases it.
   */
  claimReserved?(request: ClaimRequest, except: readonly string[]): Promise<ClaimResult>;

  /**
   * Makes claimable all that has become due or first of its key, and tells what the queues hold; empty ones may be
   * left out. With `repair` it also takes back lapsed claims, and mends what a crash left half done.
   */
  survey(queues: readonly string[], repair: boolean): Promise<QueueOutlook[]>;

  /**
   * Restarts the leases. Answers for each job whether it is still running under that token. Rather than wait for a job
   * that it cannot write to for now, a store may pass it to `onHeld`. The answer for that job then means nothing.
   */
  renew(jobs: readonly ClaimedRef[], onHeld?: (job: ClaimedRef, error: Error) => void): Promise<boolean[]>;

  /**
   * Applies each outcome if the job is running under that token, and answers whether it did. A job whose outcome can
   * never be stored is made dead instead, so that it does not fail the call. `onHeld` is as in `renew`.
   */
  settle(settlements: readonly Settlement[], onHeld?: (job: Settlement, error: Error) => void): Promise<boolean[]>;

  /** Like `settle`, it needs the token. */
  setProgress(job: ClaimedRef, progress: string): Promise<boolean>;

  get(jobs: readonly JobRef[]): Promise<(StoredJob | undefined)[]>;

  /**
   * Cancels those that are waiting or running, and counts them. A job that was running keeps its key until its
   * worker tries to settle it or its lease would have lapsed, whatever its retention, and also if it is retried.
   */
  cancel(queue: string, ids: readonly string[], retention: number): Promise<number>;

  /** Makes dead and cancelled jobs due now, with fresh attempts and at the end of their key's line, and counts them. */
  retry(queue: string, ids: readonly string[]): Promise<number>;

  remove(queue: string, ids: readonly string[]): Promise<number>;

  /** Removes the queue's jobs in these states whose id starts with `idPrefix`, and counts them. */
  purge(queue: string, states: readonly JobState[], idPrefix?: string): Promise<number>;

  /** Removes the done and cancelled jobs of all queues whose retention has passed. */
  removeExpired(): Promise<void>;

  /** The queues that hold a job in one of these states. */
  queueNames(states: readonly JobState[]): Promise<string[]>;

  countWaiting(queue: string): Promise<number>;

  /** For every queue that holds a job. Its cost grows with the jobs stored, so it is for operators only. */
  counts(): Promise<QueueCounts[]>;

  /** How many stored jobs became done or dead from `from` up to, but not at, `to`. */
  countFinished(from: number, to: number): Promise<{ done: number; dead: number }>;

  /** Waiting jobs come roughly as they will run, finished ones newest first. Large payloads may shorten a page. */
  list(page: JobPage): Promise<StoredJob[]>;
}
