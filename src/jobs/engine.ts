import { DeemeError } from '../emitter/deeme-error.js';
import { Activity } from '../foundation/activity.js';
import { isAwaitedBy } from '../foundation/awaited-by.js';
import { toMilliseconds } from '../foundation/duration.js';
import { finishesWithin } from '../foundation/time-limit.js';
import { Claimer } from './claimer.js';
import { Consumer, type ConsumerParts } from './consumer.js';
import { awaitQueuedHandler, Executor, type Task } from './executor.js';
import { LeaseKeeper } from './lease-keeper.js';
import type { Policy } from './options.js';
import { Producer } from './producer.js';
import { Quarantine } from './quarantine.js';
import { Results } from './results.js';
import type { Runtime } from './runtime.js';
import { Scheduler } from './scheduler.js';
import { Settler } from './settler.js';
import { Surveyor } from './surveyor.js';

/** How long handlers get to react to their aborted signal. */
const GRACE = 1000;

/** When a queue may be worked. */
export interface Admission {
  /** Also with `workers: false`. */
  readonly inEveryProcess?: boolean;
  /** Also while the application is still booting. */
  readonly duringBoot?: boolean;
  /** Also while running handlers finish, since one of them may be waiting for it. */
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
  /** The names of the functions that await users' handlers. */
  readonly handlerFrames = [awaitQueuedHandler.name];

  private readonly scheduler: Scheduler;
  private readonly surveyor: Surveyor;
  private readonly consumerParts: ConsumerParts;
  /** What waits for the end of the boot; undefined once it has ended. */
  private afterBoot: Set<() => void> | undefined;
  private readonly lastToStop = new WeakSet<Consumer>();
  private hasStopped = false;
  private stopping: Promise<void> | undefined;
  private closing: Promise<void> | undefined;

  constructor(readonly runtime: Runtime) {
    this.producer = new Producer(runtime);
    this.leases = new LeaseKeeper(runtime);
    this.settler = new Settler(runtime, this.leases);
    this.claimer = new Claimer(runtime, this.producer, this.leases, this.settler);
    this.executor = new Executor(runtime, this.leases, this.settler);
    this.results = new Results(runtime);
    this.scheduler = new Scheduler(runtime, this.producer);
    this.surveyor = new Surveyor(runtime, this.leases, () => this.scheduler.tick());
    this.consumerParts = {
      runtime,
      claimer: this.claimer,
      executor: this.executor,
      settler: this.settler,
      quarantine: new Quarantine(() => this.surveyor.consumers.forEach((consumer) => consumer.proceed())),
      resurvey: (queue) => this.surveyor.request({ queue, readPauses: true }),
    };
  }

  /** From the start of the shutdown. */
  get isStopped(): boolean {
    return this.stopping !== undefined;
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
    const consumer = new Consumer(queue, task, policy, this.consumerParts);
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
    if (!this.isIdle && (await isAwaitedBy(this.handlerFrames))) {
      throw new DeemeError('DRAIN_IN_HANDLER', 'drain() inside a handler would wait for itself. Call it from outside.');
    }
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

  /** Stops claiming, and gives running handlers their time. Adds still work. */
  stop(): Promise<void> {
    return (this.stopping ??= this.stopWorking());
  }

  close(): Promise<void> {
    return (this.closing ??= this.stop().then(async () => {
      const { use, overdue } = this.runtime;
      this.settler.stopRetrying();
      const pulled = this.leases.runs.filter((run) => run.phase === 'claimed');
      // Twice: the calls that are under way may make one more each.
      const lastWrites = Promise.all([
        this.settler.release(pulled),
        overdue.signal.aborted || this.callsSoFar().then(() => this.callsSoFar()),
      ]);
      await finishesWithin(lastWrites, Math.max(this.shutdownTimeout, GRACE));
      this.abandonRuns();
      const closed = use.close();
      this.results.wake();
      await closed;
    }));
  }

  /** A handler that awaited the end of its own instance would wait for itself. For it, the closing goes on unawaited. */
  async unlessInHandler(close: () => Promise<void>): Promise<void> {
    const wasIdle = this.isIdle && !this.isStopped;
    const closing = close();
    if (wasIdle || !(await isAwaitedBy(this.handlerFrames))) return closing;
    closing.catch((error: Error) => this.runtime.reporter.log(error));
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

  private get shutdownTimeout(): number {
    return toMilliseconds(this.runtime.options.shutdownTimeout ?? '30s');
  }

  private whenAdmitted(start: () => void, { inEveryProcess, duringBoot, duringShutdown }: Admission): () => void {
    const startUnlessStopped = (): void => ((duringShutdown ? this.hasStopped : this.isStopped) ? undefined : start());
    if (inEveryProcess || this.runtime.options.workers !== false) {
      if (this.afterBoot && !duringBoot) this.afterBoot.add(startUnlessStopped);
      else startUnlessStopped();
    }
    return () => void this.afterBoot?.delete(startUnlessStopped);
  }

  private async stopWorking(): Promise<void> {
    const { consumers } = this.surveyor;
    this.scheduler.stop();
    for (const consumer of consumers.values()) {
      if (this.lastToStop.has(consumer)) continue;
      this.surveyor.remove(consumer.queue);
      void consumer.stop();
    }
    await this.finishWork();
    this.hasStopped = true;
    for (const consumer of consumers.values()) void consumer.stop();
    this.surveyor.stop();
  }

  private async finishWork(): Promise<void> {
    const { activity, overdue, reporter } = this.runtime;
    const finished = Promise.all([activity.idle(), this.callsSoFar()]);
    if (await finishesWithin(finished, this.shutdownTimeout)) return;

    const reason = new DeemeError('SHUTDOWN', `The process is shutting down, and waited ${this.shutdownTimeout} ms.`);
    overdue.abort(reason);
    for (const run of this.leases.runs) if (run.phase === 'running') run.interrupt('shutdown', reason);
    if (await finishesWithin(finished, GRACE)) return;
    reporter.logger.warn(
      'Work was still under way after "shutdownTimeout". Its jobs run again when their leases lapse.',
    );
  }

  /** A handler that ignores its signal may still be running, so its job is not handed back. */
  private abandonRuns(): void {
    for (const run of this.leases.runs) {
      clearTimeout(run.timeout);
      this.leases.drop(run);
    }
  }
}
