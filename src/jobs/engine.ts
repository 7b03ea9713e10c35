import { DeemeError } from '../emitter/deeme-error.js';
import { Activity } from '../foundation/activity.js';
import { Deadline } from '../foundation/deadline.js';
import { toMilliseconds } from '../foundation/duration.js';
import { Claimer } from './claimer.js';
import { Consumer, type ConsumerParts } from './consumer.js';
import { Executor, type Task } from './executor.js';
import { type Caller, HandlerFrames } from './handler-frames.js';
import { LeaseKeeper } from './lease-keeper.js';
import type { Policy } from './options.js';
import { success } from './outcomes.js';
import { Producer } from './producer.js';
import { Quarantine } from './quarantine.js';
import { Results } from './results.js';
import type { Runtime } from './runtime.js';
import { Scheduler } from './scheduler.js';
import { Settler } from './settler.js';
import { Surveyor } from './surveyor.js';
import { Teardown } from './teardown.js';

/**
 *     working ──▶ teardown ──▶ finishing ──▶ deaf
 *        └─────────────────────────▲
 *
 * In `teardown` a queue is worked only on demand, in `finishing` only if it is admitted `duringShutdown`.
 */
type Phase = 'working' | 'teardown' | 'finishing' | 'deaf';

const HOOKS_STALLED_AFTER = 2000;

/** When a queue may be worked. */
export interface Admission {
  /** Also with `workers: false`. */
  readonly inEveryProcess?: boolean;
  /** Also while the application is still booting. */
  readonly duringBoot?: boolean;
  /** Also while running handlers and requests finish, since one of them may be waiting for it. */
  readonly duringShutdown?: boolean;
}

/** The one queue engine, under jobs and events alike. It puts the parts together, and starts and stops them. */
export class Engine {
  readonly producer: Producer;
  readonly leases: LeaseKeeper;
  readonly settler: Settler;
  readonly claimer: Claimer;
  readonly executor: Executor;
  readonly results: Results;
  readonly frames = new HandlerFrames();
  /** The names of the functions that await inline handlers. */
  readonly handlerFrames = this.frames.inline;
  /** Runs from the start of the shutdown. */
  readonly deadline: Deadline;

  private readonly scheduler: Scheduler;
  private readonly surveyor: Surveyor;
  private readonly consumerParts: ConsumerParts;
  /** What waits for the end of the boot; undefined once it has ended. */
  private afterBoot: Set<() => void> | undefined;
  private readonly lastToStop = new WeakSet<Consumer>();
  private readonly teardown: Teardown;
  private phase: Phase = 'working';
  /** Settles when the calls that a step of the shutdown has found under way have ended. */
  private earlierCalls: Promise<unknown> | undefined;
  private hasGivenUp = false;
  private stopping: Promise<void> | undefined;
  private closing: Promise<void> | undefined;

  constructor(readonly runtime: Runtime) {
    const proceed = (): void => this.surveyor.consumers.forEach((consumer) => consumer.proceed());
    this.deadline = new Deadline(toMilliseconds(runtime.options.shutdownTimeout ?? '30s'), () => this.abortWork());
    this.teardown = new Teardown(
      Math.min(HOOKS_STALLED_AFTER, this.deadline.limit / 3),
      proceed,
      (runs) => void runtime.activity.track(this.settler.release(runs)),
    );
    this.producer = new Producer(runtime);
    this.leases = new LeaseKeeper(runtime);
    this.settler = new Settler(runtime, this.leases);
    this.claimer = new Claimer(runtime, this.producer, this.leases, this.settler);
    this.executor = new Executor(runtime, this.leases, this.settler, this.frames, this.teardown);
    this.results = new Results(runtime, this.frames, this.teardown, this.deadline);
    this.scheduler = new Scheduler(runtime, this.producer);
    this.surveyor = new Surveyor(runtime, this.leases, () => this.scheduler.tick());
    this.consumerParts = {
      runtime,
      claimer: this.claimer,
      executor: this.executor,
      settler: this.settler,
      leases: this.leases,
      results: this.results,
      quarantine: new Quarantine(this.results, proceed),
      resurvey: (queue) => this.surveyor.request({ queue, readPauses: true }),
    };
  }

  /** From the start of the shutdown. */
  get isStopped(): boolean {
    return this.phase !== 'working';
  }

  /** Holds queued work back until `endBoot`. */
  beginBoot(): void {
    this.afterBoot = new Set();
  }

  endBoot(): void {
    const waiting = this.afterBoot;
    this.afterBoot = undefined;
    waiting?.forEach((start) => start());
  }

  /** Works `queue` until the returned function is called. The backend must be open. */
  consume(queue: string, task: Task, policy: Policy, admission: Admission = {}): () => Promise<void> {
    const teardown = admission.duringShutdown ? undefined : this.teardown;
    const consumer = new Consumer(queue, task, policy, { ...this.consumerParts, teardown });
    const start = (): void => this.surveyor.add(consumer);
    if (admission.duringShutdown) this.lastToStop.add(consumer);
    const cancelStart = this.whenAdmitted(start, admission);
    return () => {
      cancelStart();
      if (this.surveyor.consumers.get(queue) === consumer) this.surveyor.remove(queue);
      return consumer.stop();
    };
  }

  /** Has this process turn occurrences into jobs. The backend must be open. */
  runSchedules(): void {
    this.whenAdmitted(() => {
      if (this.scheduler.isRunning) return;
      this.scheduler.isRunning = true;
      this.surveyor.start();
      void this.scheduler.tick();
    }, {});
  }

  /** Lets a process that only pulls jobs hear that one was cancelled. */
  watch(): void {
    if (!this.isStopped) this.surveyor.start();
  }

  /** `prepare` is what else must be complete before the queues are looked at. */
  async drain(prepare?: () => Promise<unknown> | undefined): Promise<void> {
    this.runtime.use.assertNotClosed();
    this.runtime.backend.transactions.refuseInside('drain()');
    if (!this.isIdle && (await this.isInHandler())) {
      throw new DeemeError('DRAIN_IN_HANDLER', 'drain() inside a handler would wait for itself. Call it from outside.');
    }
    let unbind!: () => void;
    const cutShort = new Promise<void>((resolve, reject) => {
      const { signal } = this.runtime.overdue;
      unbind = this.deadline.bound(() => (signal.aborted ? reject(signal.reason as Error) : resolve()));
    });
    const endDemand = this.teardown.demand();
    try {
      await Promise.race([this.workUntilEmpty(prepare), cutShort]);
    } finally {
      unbind();
      endDemand();
    }
  }

  /** For a framework that is about to destroy what handlers use. `hookFrame` names the function that awaits its hooks. */
  beginTeardown(hookFrame: string): void {
    if (this.isStopped) return;
    this.phase = 'teardown';
    this.deadline.start();
    this.teardown.begin(hookFrame);
  }

  /** What was claimed ahead goes back. Running handlers go on, and adds still work. */
  stopClaiming(): void {
    if (this.phase === 'working' || this.phase === 'teardown') this.phase = 'finishing';
    this.deadline.start();
    this.scheduler.stop();
    for (const consumer of this.surveyor.consumers.values()) {
      if (this.lastToStop.has(consumer)) continue;
      this.surveyor.remove(consumer.queue);
      void consumer.stop();
    }
    this.teardown.end();
  }

  /** Gives running handlers and calls their time, but for the `closers`, which are waiting for this. */
  async finishWork(closers: readonly Caller[] = []): Promise<void> {
    if (this.hasGivenUp) return;
    const { activity, reporter } = this.runtime;
    const calls = (this.earlierCalls = Promise.all([this.earlierCalls, this.callsSoFar()]));
    const handlers = activity.idle(closers.filter(({ run }) => run && run.phase !== 'over').length);
    if (await this.deadline.allows(Promise.all([handlers, closers.some(({ isInline }) => isInline) || calls]))) return;
    this.hasGivenUp = true;
    reporter.logger.warn(
      'Work was still under way after "shutdownTimeout". Its jobs run again when their leases lapse.',
    );
  }

  /** Stops claiming, and gives running handlers their time. Adds still work. */
  stop(): Promise<void> {
    this.stopClaiming();
    return (this.stopping ??= this.finishWork());
  }

  /** Ends all polls and wake-ups. Resolves when no claim is under way. */
  async stopListening(): Promise<void> {
    this.phase = 'deaf';
    const stopped = [...this.surveyor.consumers.values()].map((consumer) => consumer.stop());
    this.surveyor.stop();
    await Promise.all(stopped);
  }

  /** For when the database will be gone before the `closers` return: their jobs count as done from now. */
  async settleAhead(closers: readonly Caller[]): Promise<void> {
    const runs = closers.flatMap(({ run }) => (run?.phase === 'running' ? [run] : []));
    await this.deadline.allows(
      Promise.all([...runs.map((run) => this.settler.settle(run, success(run))), this.releasePulled()]),
    );
  }

  close(): Promise<void> {
    return (this.closing ??= this.stop().then(async () => {
      void this.stopListening();
      this.settler.stopRetrying();
      // Twice: the calls that are under way may make one more each.
      const calls = this.callsSoFar().then(() => this.callsSoFar());
      await this.deadline.allows(Promise.all([this.releasePulled(), calls]));
      this.abandonRuns();
      const closed = this.runtime.use.close();
      this.deadline.end();
      await this.deadline.allows(closed);
    }));
  }

  /** A handler that awaited the end of its own instance would wait for itself. For it, the closing goes on unawaited. */
  async unlessInHandler(close: () => Promise<void>): Promise<void> {
    const wasIdle = this.isIdle && !this.isStopped;
    const closing = close();
    // It may fail while the stack is read.
    closing.catch(() => undefined);
    if (wasIdle || !(await this.isInHandler())) return closing;
    closing.catch((error: Error) => this.runtime.reporter.log(error));
  }

  private async isInHandler(): Promise<boolean> {
    const { run, isInline } = await this.frames.caller();
    return isInline || run !== undefined;
  }

  private async workUntilEmpty(prepare?: () => Promise<unknown> | undefined): Promise<void> {
    const consumers = (): Consumer[] => [...this.surveyor.consumers.values()];
    const progress = (): number => consumers().reduce((sum, consumer) => sum + consumer.started, 0);
    for (;;) {
      await prepare?.();
      await this.scheduler.tick();
      await this.idle();
      const before = [progress(), this.producer.added];
      for (const consumer of consumers()) consumer.endHoldOff();
      const needsAnother = await this.surveyor.surveyAll();
      await this.idle();
      const failed = consumers().find((consumer) => consumer.claimError);
      if (failed) throw failed.claimError;
      if (!needsAnother && progress() === before[0] && this.producer.added === before[1]) return;
    }
  }

  private get isIdle(): boolean {
    return this.runtime.activity.isIdle && this.runtime.calls.isIdle;
  }

  private async idle(): Promise<void> {
    while (!this.isIdle) await Promise.all([this.runtime.activity.idle(), this.runtime.calls.idle()]);
  }

  /** Resolves when the calls that have begun by now have ended. */
  private callsSoFar(): Promise<void> {
    const { calls } = this.runtime;
    this.runtime.calls = new Activity();
    return calls.idle();
  }

  private whenAdmitted(start: () => void, { inEveryProcess, duringBoot, duringShutdown }: Admission): () => void {
    const startUnlessStopped = (): void => {
      if (this.phase !== 'deaf' && (this.phase !== 'finishing' || duringShutdown)) start();
    };
    if (inEveryProcess || this.runtime.options.workers !== false) {
      if (this.afterBoot && !duringBoot) this.afterBoot.add(startUnlessStopped);
      else startUnlessStopped();
    }
    return () => void this.afterBoot?.delete(startUnlessStopped);
  }

  private abortWork(): void {
    const reason = new DeemeError('SHUTDOWN', `The process is shutting down, and waited ${this.deadline.limit} ms.`);
    this.stopClaiming();
    this.runtime.overdue.abort(reason);
    for (const run of this.leases.runs) if (run.phase === 'running') run.interrupt('shutdown', reason);
  }

  private releasePulled(): Promise<void> {
    return this.settler.release(this.leases.runs.filter((run) => run.phase === 'claimed'));
  }

  /** A handler that ignores its signal may still be running, so its job is not handed back. */
  private abandonRuns(): void {
    for (const run of this.leases.runs) {
      clearTimeout(run.timeout);
      this.leases.drop(run);
    }
  }
}
