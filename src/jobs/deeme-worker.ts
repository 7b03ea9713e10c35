import type { Session } from '../backends/contract/transaction-handle.js';
import { defaultBackend } from '../backends/default-backend.js';
import { aSession } from '../backends/transactions.js';
import { DeemeError } from '../emitter/deeme-error.js';
import type { Undeclared } from '../emitter/event-map.js';
import { assertListener } from '../emitter/listener-errors.js';
import { checkName, type Identifier, textOf } from '../foundation/names.js';
import { aBoolean, checkOptions, describeKind, isRecord, quote, type Rules } from '../foundation/options.js';
import { Engine } from './engine.js';
import { OUTLASTS_A_RACE } from './extras.js';
import { JobActions, type JobHandler } from './job-actions.js';
import { type AddManyOptions, JobAdder } from './job-adder.js';
import type { DeemeJobs, JobData, QueueName } from './job-types.js';
import type { Job } from './job.js';
import { type AddOptions, QUEUE_RULES, type QueueOptions, WORKER_RULES, type WorkerOptions } from './options.js';
import type { Portable } from './portable.js';
import { Puller } from './puller.js';
import { checkQueueName } from './queue-names.js';
import { Runtime } from './runtime.js';
import { type ScheduleOptions, timingOf } from './schedule-options.js';
import { firstOccurrence } from './timing.js';

export interface WorkOptions extends QueueOptions {
  /** Nothing is claimed by itself. The handler runs when a dequeued job is processed. */
  manual?: boolean;
}

export const WORK_RULES: Rules<WorkOptions> = { ...QUEUE_RULES, manual: aBoolean };

type AddArgs<Data> = undefined extends Data
  ? [data?: Data | Portable, options?: AddOptions]
  : [data: Data | Portable, options?: AddOptions];

/** Adds jobs, runs them, and schedules them. Job queues are shared by all apps on the database. */
export class DeemeWorker<Jobs = DeemeJobs> {
  /** @internal */
  readonly engine: Engine;
  readonly #actions: JobActions;
  readonly #adder: JobAdder;
  readonly #puller: Puller;
  readonly #owner: { close(): Promise<void> };

  constructor(options?: WorkerOptions);
  /** @internal The worker of a `Deeme`, which closes with it. */
  constructor(engine: Engine, owner: { close(): Promise<void> });
  constructor(given: WorkerOptions | Engine = {}, owner?: { close(): Promise<void> }) {
    if (given instanceof Engine) this.engine = given;
    else {
      checkOptions('DeemeWorker', given, WORKER_RULES);
      this.engine = new Engine(new Runtime(given.backend ?? defaultBackend(), given, 'DeemeWorker'));
    }
    this.#owner = owner ?? { close: () => this.engine.unlessInHandler(() => this.engine.close()) };
    this.#actions = new JobActions(this.engine);
    this.#adder = new JobAdder(this.engine, this.#actions);
    this.#puller = new Puller(this.engine, this.#actions);
  }

  /** Resolves once the job is stored. */
  add<Name extends QueueName<Jobs>>(
    queue: Name,
    ...args: AddArgs<JobData<Jobs, Name>>
  ): Promise<Job<JobData<Jobs, Name>>>;
  add(queue: string, data?: unknown, options?: AddOptions): Promise<Job> {
    return this.#adder.add(queue, data, options);
  }

  /** If one item is refused, none is stored. If the database fails, some may be: give ids to repeat the call safely. */
  addMany<Name extends QueueName<Jobs>>(
    queue: Name,
    items: readonly JobData<Jobs, Name>[],
    options?: AddManyOptions<JobData<Jobs, Name>>,
  ): Promise<Job<JobData<Jobs, Name>>[]> {
    return this.#adder.addMany(queue, items, options);
  }

  /** Adds within a transaction that the application opened. */
  with(options: { session: Session | undefined }): Pick<DeemeWorker<Jobs>, 'add' | 'addMany'> {
    checkOptions('with()', options, { session: aSession });
    const { session } = options;
    return {
      add: (queue: string, data?: unknown, each?: AddOptions) => this.#adder.add(queue, data, each, session),
      addMany: (queue, items, each) => this.#adder.addMany(queue, items, each, session),
    };
  }

  /** Gives the queue its handler in this process. What the handler returns is the job's result. */
  async work<Name extends QueueName<Jobs>>(
    queue: Name,
    handler: JobHandler<JobData<Jobs, Name>>,
    options?: WorkOptions,
  ): Promise<void> {
    checkQueueName(queue);
    assertListener(handler);
    checkOptions(`the handler of queue ${quote(queue)}`, options, WORK_RULES);
    const { handlers, task } = this.#actions;
    if (handlers.has(queue)) {
      throw new DeemeError(
        'NAME_CLASH',
        `Queue ${quote(queue)} already has a handler in this process. Remove one of them.`,
      );
    }
    const { runtime } = this.engine;
    const policy = runtime.policy(options);
    handlers.set(queue, { handle: handler, policy });
    await runtime.activity.track(runtime.use.open()).catch((error: unknown) => {
      handlers.delete(queue);
      throw error;
    });
    if (!options?.manual) this.engine.consume(queue, task, policy);
    this.engine.runSchedules();
  }

  async job<Name extends QueueName<Jobs>>(queue: Name, id: Identifier): Promise<Job<JobData<Jobs, Name>> | undefined> {
    checkQueueName(queue);
    if (typeof id !== 'string' && typeof id !== 'number' && !(isRecord(id) && typeof id.toHexString === 'function')) {
      throw new DeemeError(
        'INVALID_ARGUMENT',
        `A job's id is a string, a number or an ObjectId, not ${describeKind(id)}.`,
      );
    }
    const stored = await this.engine.results.read({ queue, id: textOf(id) });
    return stored && this.#actions.jobOf(stored);
  }

  /** Counts what waits, due or not. */
  async jobs(queue: QueueName<Jobs>): Promise<number> {
    checkQueueName(queue);
    return (await this.#open()).jobs.countWaiting(queue);
  }

  /** Claims the next due job. Its lease renews until it is processed or settled, or the worker closes. */
  async dequeue<Name extends QueueName<Jobs>>(queue: Name): Promise<Job<JobData<Jobs, Name>> | undefined> {
    return (await this.#puller.dequeue(queue, 1))[0];
  }

  dequeueAll<Name extends QueueName<Jobs>>(queue: Name): Promise<Job<JobData<Jobs, Name>>[]> {
    return this.#puller.dequeue(queue, Infinity);
  }

  /** Processes the job that was dequeued last, of those still held. */
  process(...args: unknown[]): Promise<Undeclared> {
    return this.#puller.processLast(args);
  }

  /** Processes all held jobs in turn, and resolves to their results. After all have run, it rejects if one failed. */
  processAll(...args: unknown[]): Promise<Undeclared[]> {
    return this.#puller.processAll(args);
  }

  /** In all processes. Running jobs finish. */
  async pause(queue: QueueName<Jobs>): Promise<void> {
    checkQueueName(queue);
    await (await this.#open('pause()')).queues.setPaused(queue, true);
  }

  async resume(queue: QueueName<Jobs>): Promise<void> {
    checkQueueName(queue);
    await (await this.#open('resume()')).queues.setPaused(queue, false);
  }

  /** Creates or replaces the schedule of that name. Every replica may call it at each boot. */
  async schedule<Name extends QueueName<Jobs>>(
    name: string,
    options: ScheduleOptions<Name, JobData<Jobs, Name>>,
  ): Promise<void> {
    checkName('The schedule name', name);
    const timing = timingOf(options);
    const { queue, data, priority = 0 } = options;
    checkQueueName(queue);
    const key = options.key === undefined ? undefined : textOf(options.key);
    const content = this.#adder.contentOf(queue, data, 'data', options, undefined, { keep: OUTLASTS_A_RACE });
    const backend = await this.#open('schedule()');
    const nextAt = firstOccurrence(timing, backend.now());
    await backend.schedules.put({ name, timing, queue, ...content, priority, key, nextAt });
    this.engine.runSchedules();
  }

  /** False if there was none. Jobs that it has already made stay. */
  async unschedule(name: string): Promise<boolean> {
    checkName('The schedule name', name);
    return (await this.#open('unschedule()')).schedules.remove(name);
  }

  /** For tests and scripts: waits until a fresh claim finds nothing that this instance can start. */
  drain(): Promise<void> {
    return this.engine.drain();
  }

  /** Lets running handlers finish, hands back what has not started, and closes what it opened. */
  close(): Promise<void> {
    return this.#owner.close();
  }

  /** `write` names a call that no transaction could take back. */
  async #open(write?: string): Promise<Runtime['backend']> {
    if (write) this.engine.runtime.backend.transactions.refuseInside(write);
    await this.engine.runtime.use.open();
    return this.engine.runtime.backend;
  }
}
