import { setImmediate, setTimeout as setRealTimeout } from 'node:timers';
import type { QueueOutlook } from '../backends/contract/job-store.js';
import { Activity } from '../foundation/activity.js';
import { afterMicrotasks } from '../foundation/after-microtasks.js';
import { LONGEST_TIMER } from '../foundation/duration.js';
import { inEmptyContext } from '../foundation/empty-context.js';
import { CLAIM_BYTES, type Claimed, type Claimer, type Source } from './claimer.js';
import { type Executor, Skipped, type Task } from './executor.js';
import { isHalfSpent, isSpent, type LeaseKeeper } from './lease-keeper.js';
import type { Policy } from './options.js';
import { Pace } from './pace.js';
import type { Quarantine, SuspectSource } from './quarantine.js';
import type { Results } from './results.js';
import type { Run } from './run.js';
import type { Runtime } from './runtime.js';
import type { Settler } from './settler.js';
import type { Teardown } from './teardown.js';

const LARGEST_CLAIM = 2000;

/** Two claims' worth, so that the next can be under way while the last is being started. */
const MOST_AHEAD = 2 * LARGEST_CLAIM;

/** Claims wait while this many outcomes are not stored yet. */
const MOST_UNSETTLED = 2 * LARGEST_CLAIM;

/** A job that has not started this long after its claim is handed back. */
const START_WITHIN = 300;

/** Quick handlers never reach the event loop by themselves, and the application's other work must get its turn. */
const YIELD_AFTER = 10;

/** A handler that holds the event loop for this long is blocking. */
const BLOCKING = 100;

/** How long the start after a blocking handler waits for outcomes to be stored. */
const OUTCOMES_WITHIN = 1000;

/** How often starts that wait for a write look again. */
const CATCH_UP_PAUSE = 5;

const LONGEST_PAUSE = 5000;

export interface ConsumerParts {
  readonly runtime: Runtime;
  readonly claimer: Claimer;
  readonly executor: Executor;
  readonly settler: Settler;
  readonly leases: LeaseKeeper;
  readonly results: Results;
  readonly quarantine: Quarantine;
  /** Left out for a queue that is worked through it. */
  readonly teardown?: Teardown;
  /** Has the queue looked at again. */
  resurvey(queue: string): void;
}

/** Works one queue in this process: claims while there is room, and starts jobs as slots come free. */
export class Consumer {
  isPaused = false;
  /** Jobs started so far. */
  started = 0;
  /** Why the last claim failed, if it did. */
  claimError: unknown;

  /** Claimed and not started, in order. */
  private readonly waiting: { run: Run; claimedAt: number }[] = [];
  private readonly pace: Pace;
  private readonly unstarted = new Activity();
  private running = 0;
  private unsettled = 0;
  private typicalBytes = 1;
  private mayHaveWork = false;
  private mayHaveSuspects = false;
  private mayHaveReserved = false;
  private tookReservedLast = false;
  private isClaiming = false;
  private isYielding = false;
  private isRefilling = false;
  private isStopped = false;
  private yieldedAt = 0;
  /** Set if the handler that started last was blocking. */
  private blockedUntil: number | undefined;
  private failedClaims = 0;
  private holdOff: NodeJS.Timeout | undefined;
  private staleCheck: NodeJS.Timeout | undefined;

  constructor(
    readonly queue: string,
    private readonly task: Task,
    private readonly policy: Policy,
    private readonly parts: ConsumerParts,
  ) {
    this.pace = new Pace(policy.concurrency);
  }

  get holdsUnstarted(): boolean {
    return this.waiting.length > 0;
  }

  wakeSoon(): void {
    if (this.mayHaveWork) return;
    this.mayHaveWork = true;
    void Promise.resolve().then(() => this.proceed());
  }

  observe(outlook: QueueOutlook | undefined, isPaused: boolean): void {
    this.isPaused = isPaused;
    this.mayHaveWork ||= outlook?.ready ?? false;
    this.mayHaveSuspects = outlook?.suspects ?? false;
    this.mayHaveReserved ||= outlook?.reserved ?? false;
    this.proceed();
  }

  /** Tries at once, whatever a failure or the rate limit said before. */
  endHoldOff(): void {
    clearTimeout(this.holdOff);
    this.holdOff = this.claimError = undefined;
  }

  /** Resolves when all that was not started is handed back. Running jobs go on. */
  stop(): Promise<void> {
    this.isStopped = true;
    this.endHoldOff();
    this.handBack();
    return this.unstarted.idle();
  }

  /** Whoever wakes it, its claims and timers belong to no caller. */
  proceed(): void {
    if (this.isHalted) this.handBack();
    else if (this.mayWork) inEmptyContext(this.startAndClaim);
  }

  private readonly startAndClaim = (): void => {
    this.startWaiting(performance.now());
    // A handler that has just started may have begun a shutdown.
    if (this.mayWork) this.claimIfRoom(performance.now());
  };

  private get isHalted(): boolean {
    return this.isStopped || this.isPaused || this.parts.teardown?.holds(this.queue) === true;
  }

  private get mayWork(): boolean {
    return !this.isHalted && !this.parts.quarantine.isExclusive;
  }

  /** Jobs that end together make room together, so the claim waits for the last of them. */
  private refill(now: number): void {
    if (this.mayWork) this.startWaiting(now);
    if (this.isRefilling) return;
    this.isRefilling = true;
    this.parts.runtime.activity.begin();
    afterMicrotasks(this.afterRefill);
  }

  private readonly afterRefill = (): void => {
    this.isRefilling = false;
    this.proceed();
    this.parts.runtime.activity.end();
  };

  private startWaiting(now: number): void {
    while (!this.isYielding && this.running < this.policy.concurrency && this.waiting.length > 0) {
      const { run } = this.waiting[0]!;
      // After a freeze this can run before the timer that notices a lapsed lease.
      const isLost = run.interruption || isSpent(run.lease, now);
      if (!isLost && (now - this.yieldedAt > YIELD_AFTER || isHalfSpent(run.lease, now))) {
        this.isYielding = true;
        return void setImmediate(this.afterYield);
      }
      this.waiting.shift();
      if (isLost) void this.release([run]);
      else void this.execute(run, now);
      this.parts.runtime.activity.end();
      const startedAt = now;
      now = performance.now();
      this.blockedUntil = now - startedAt > BLOCKING ? now : undefined;
    }
  }

  /** A write takes several turns of the event loop, and blocking handlers would leave it one turn each. */
  private readonly afterYield = (): void => {
    const now = performance.now();
    const awaitsOutcomes = this.unsettled > 0 && now - (this.blockedUntil ?? -Infinity) < OUTCOMES_WITHIN;
    if (this.holdsUnstarted && (!this.parts.leases.catchUp(now) || awaitsOutcomes)) {
      return void setRealTimeout(this.afterYield, CATCH_UP_PAUSE);
    }
    this.isYielding = false;
    this.yieldedAt = now;
    this.proceed();
  };

  private claimIfRoom(now: number): void {
    if (this.isClaiming || this.holdOff || this.unsettled >= MOST_UNSETTLED) return;
    // Blocking handlers run one at a time, however many slots are free.
    if (this.blockedUntil !== undefined && this.holdsUnstarted) return;
    const { quarantine } = this.parts;
    const free = this.policy.concurrency - this.running - this.waiting.length;
    if (this.mayHaveSuspects && quarantine.admits(this.queue)) {
      // Nothing else is claimed until it has a slot, or a busy queue would starve it.
      if (free > 0) this.claimSuspect();
      return;
    }
    if (!this.mayHaveWork && !this.mayHaveReserved) return;
    const ahead = this.policy.rate ? 0 : Math.min(this.pace.ahead(now), MOST_AHEAD);
    const fitting = Math.ceil(CLAIM_BYTES / this.typicalBytes) - this.waiting.length;
    const limit = Math.min(free + ahead, LARGEST_CLAIM, fitting);
    // Waiting for half of the allowance to be free keeps claims large.
    if (limit > 0 && (free > 0 || limit >= Math.min(ahead, LARGEST_CLAIM) / 2)) void this.claimJobs(limit);
  }

  private async claimJobs(limit: number): Promise<void> {
    // In turns, so that neither kind starves the other.
    const isForReserved = (this.tookReservedLast =
      this.mayHaveReserved && !(this.tookReservedLast && this.mayHaveWork));
    const hint = isForReserved ? 'mayHaveReserved' : 'mayHaveWork';
    const source = isForReserved ? { reservedExcept: this.task.reservedForOthers?.() ?? [] } : 'ready';
    // Cleared first, so that a wake-up during the claim is not lost.
    this[hint] = false;
    await this.claim(limit, source, ({ runs, more }) => {
      this[hint] ||= more;
      if (runs.length === 0) return;
      const claimedAt = performance.now();
      this.pace.claimed(runs[0]!.lease.renewedAt, claimedAt);
      let bytes = 0;
      for (const run of runs) {
        this.parts.runtime.activity.begin();
        this.waiting.push({ run, claimedAt });
        bytes += run.job.payload.length;
      }
      this.typicalBytes = bytes / runs.length;
      this.staleCheck ??= setInterval(this.handBackStale, START_WITHIN / 3).unref();
    });
  }

  private claimSuspect(): void {
    const { quarantine, leases, runtime } = this.parts;
    const claim: SuspectSource['claim'] = async (limit, choose) => {
      let others: Run[] = [];
      let suspect: Run | undefined;
      this.mayHaveSuspects = false;
      runtime.activity.begin();
      await this.claim(limit, 'suspects', ({ runs, more }) => {
        suspect = choose(runs);
        others = runs.filter((run) => run !== suspect);
        this.mayHaveSuspects = more || others.length > 0;
        // Its slot is kept while the quarantine makes room.
        if (suspect) this.running++;
      });
      // Before the start, or they would lapse with it.
      await this.release(others);
      if (!suspect) runtime.activity.end();
    };
    const execute = async (suspect: Run): Promise<void> => {
      if (isHalfSpent(suspect.lease, performance.now())) await leases.renew(suspect.lease);
      this.running--;
      const isLost = suspect.interruption || isSpent(suspect.lease, performance.now());
      const ended = this.isHalted || isLost ? this.release([suspect]) : this.execute(suspect);
      runtime.activity.end();
      await ended;
    };
    void quarantine.observe({ queue: this.queue, claim, execute });
  }

  private async claim(limit: number, source: Source, take: (claimed: Claimed) => void): Promise<void> {
    const { claimer, runtime } = this.parts;
    this.isClaiming = true;
    runtime.activity.begin();
    this.unstarted.begin();
    try {
      const claimed = await claimer.claim(this.queue, this.policy, limit, source, this.task.declines);
      this.failedClaims = 0;
      take(claimed);
      if (claimed.wait !== undefined) this.holdOffFor(claimed.wait);
      if (claimed.paused) {
        this.isPaused = true;
        this.parts.resurvey(this.queue);
      }
    } catch (error) {
      runtime.reporter.trouble('claim jobs', (this.claimError = error));
      this.mayHaveWork = true;
      this.holdOffFor(Math.min(100 * 2 ** this.failedClaims++, LONGEST_PAUSE));
    }
    this.isClaiming = false;
    this.proceed();
    this.unstarted.end();
    runtime.activity.end();
  }

  private async execute(run: Run, startedAt = performance.now()): Promise<void> {
    const { executor, quarantine, results, runtime, teardown } = this.parts;
    runtime.activity.begin();
    quarantine.handlers.begin();
    this.running++;
    this.started++;
    const attempt = await executor.start(run, this.task);
    const endedAt = performance.now();
    this.pace.finished(startedAt, endedAt);
    this.running--;
    this.unsettled++;
    quarantine.handlers.end();

    const standBack = !attempt.failed && attempt.value instanceof Skipped && attempt.value.standBack;
    if (standBack) this.holdOffFor(standBack);
    const isKept = attempt.failed && teardown?.keeps(run, attempt.error);
    if (isKept) results.wake(run.id);
    const concluded = isKept ? ({ kind: 'release' } as const) : executor.conclude(run, this.task, attempt, true);
    this.refill(endedAt);
    const outcome = await concluded;
    if (attempt.failed) executor.report(run, this.task, attempt.error, outcome);
    if (this.unsettled-- === MOST_UNSETTLED) this.proceed();
    runtime.activity.end();
  }

  private holdOffFor(milliseconds: number): void {
    if (this.isStopped) return;
    const resume = (): void => {
      this.endHoldOff();
      this.proceed();
    };
    clearTimeout(this.holdOff);
    this.holdOff = setTimeout(resume, Math.min(Math.max(1, milliseconds), LONGEST_TIMER));
  }

  private readonly handBackStale = (): void => {
    const oldest = this.waiting[0];
    if (!oldest) return this.handBack();
    // If all of them have a slot, only a busy event loop has kept them from starting.
    const allFit = this.running + this.waiting.length <= this.policy.concurrency && !this.parts.quarantine.isExclusive;
    if (!allFit && performance.now() - oldest.claimedAt > START_WITHIN) this.handBack();
  };

  private handBack(): void {
    clearInterval(this.staleCheck);
    this.staleCheck = undefined;
    if (this.waiting.length === 0) return;
    this.pace.forget();
    const runs = this.waiting.splice(0).map(({ run }) => run);
    void this.release(runs);
    runs.forEach(this.parts.runtime.activity.end);
  }

  private release(runs: readonly Run[]): Promise<void> {
    return this.parts.runtime.activity.track(this.unstarted.track(this.parts.settler.release(runs)));
  }
}
