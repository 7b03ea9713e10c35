import { DeemeError } from '../emitter/deeme-error.js';
import { isAwaitedBy } from '../foundation/awaited-by.js';
import { toMilliseconds } from '../foundation/duration.js';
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
    const { activity, use } = this.runtime;
    use.assertNotClosed();
    if (!activity.isIdle && (await isAwaitedBy(this.handlerFrames))) {
      throw new DeemeError('DRAIN_IN_HANDLER', 'drain() inside a handler would wait for itself. Call it from outside.');
    }
    const consumers = (): Consumer[] => [...this.surveyor.consumers.values()];
    const progress = (): number => consumers().reduce((sum, consumer) => sum + consumer.started, 0);
    for (;;) {
      await prepare?.();
      await this.scheduler.tick();
      await activity.idle();
      const before = [progress(), this.producer.added];
      for (const consumer of consumers()) consumer.endHoldOff();
      const needsAnother = await this.surveyor.surveyAll();
      await activity.idle();
      const failed = consumers().find((consumer) => consumer.claimError);
      if (failed) throw failed.claimError;
      if (!needsAnother && progress() === before[0] && this.producer.added === before[1]) return;
    }
  }

  /** Stops claiming, and gives running handlers their time. Adds still work. */
  stop(): Promise<void> {
    return (this.stopping ??= this.finishWork());
  }

  close(): Promise<void> {
    return (this.closing ??= this.stop().then(async () => {
      const { activity, use, overdue } = this.runtime;
      this.settler.stopRetrying();
      const pulled = this.leases.runs.filter((run) => run.phase === 'claimed');
      const lastWrites = Promise.all([this.settler.release(pulled), overdue.signal.aborted || activity.idle()]);
      await finishesWithin(lastWrites, Math.max(this.shutdownTimeout, GRACE));
      this.abandonRuns();
      const closed = use.close();
      this.results.wake();
      await closed;
    }));
  }

  private get shutdownTimeout(): number {
    return toMilliseconds(this.runtime.options.shutdownTimeout ?? '30s');
  }

  private whenAdmitted(start: () => void, { inEveryProcess, duringBoot }: Admission): () => void {
    const startUnlessStopped = (): void => (this.isStopped ? undefined : start());
    if (inEveryProcess || this.runtime.options.workers !== false) {
      if (this.afterBoot && !duringBoot) this.afterBoot.add(startUnlessStopped);
      else startUnlessStopped();
    }
    return () => void this.afterBoot?.delete(startUnlessStopped);
  }

  private async finishWork(): Promise<void> {
    const { activity, overdue, reporter } = this.runtime;
    for (const consumer of this.surveyor.consumers.values()) void consumer.stop();
    this.scheduler.stop();
    this.surveyor.stop();
    if (await finishesWithin(activity.idle(), this.shutdownTimeout)) return;

    const reason = new DeemeError('SHUTDOWN', `The process is shutting down, and waited ${this.shutdownTimeout} ms.`);
    overdue.abort(reason);
    for (const run of this.leases.runs) if (run.phase === 'running') run.interrupt('shutdown', reason);
    if (await finishesWithin(activity.idle(), GRACE)) return;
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

async function finishesWithin(work: Promise<unknown>, milliseconds: number): Promise<boolean> {
  let timer: NodeJS.Timeout | undefined;
  const late = new Promise<boolean>((resolve) => (timer = setTimeout(resolve, milliseconds, false)));
  return Promise.race([work.then(() => true), late]).finally(() => clearTimeout(timer));
}
