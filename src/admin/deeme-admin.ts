import type { Backend } from '../backends/contract/backend.js';
import { JOB_STATES, type JobState } from '../backends/contract/job-store.js';
import { DeemeError } from '../emitter/deeme-error.js';
import type { Undeclared } from '../emitter/event-map.js';
import { Deeme } from '../events/deeme.js';
import type { Identifier } from '../foundation/names.js';
import { aBoolean, checkOptions, describeKind } from '../foundation/options.js';
import type { Engine } from '../jobs/engine.js';
import {
  BINDING_LIST_RULES,
  type BindingListOptions,
  checkState,
  checkStoredName,
  idsOf,
  JOB_LIST_RULES,
  type JobListOptions,
  SUBSCRIPTION_LIST_RULES,
  type SubscriptionListOptions,
  THROUGHPUT_RULES,
  type ThroughputOptions,
} from './admin-options.js';
import type {
  BindingInfo,
  JobInfo,
  Page,
  QueueInfo,
  ScheduleInfo,
  SubscriptionInfo,
  ThroughputPoint,
} from './admin-types.js';
import { checkHealth, type Health, type HealthOptions } from './health.js';
import { JobDesk } from './job-desk.js';
import { surveyQueues } from './queue-survey.js';
import { SubscriptionDesk } from './subscription-desk.js';
import { readThroughput } from './throughput.js';

export interface Overview {
  readonly now: Date;
  readonly queues: QueueInfo[];
  readonly subscriptions: SubscriptionInfo[];
  readonly schedules: ScheduleInfo[];
}

/** Inspects and repairs the queues and subscriptions of all apps on the database. It claims nothing itself. */
export class DeemeAdmin {
  readonly #engine: Engine;
  readonly #jobs: JobDesk;
  readonly #subscriptions: SubscriptionDesk;

  /** It uses the backend of `deeme`, and ends with it. */
  constructor(deeme: Deeme<Undeclared, Undeclared>) {
    if (!(deeme instanceof Deeme)) {
      throw new DeemeError('INVALID_ARGUMENT', `new DeemeAdmin() needs a Deeme, but got ${describeKind(deeme)}.`);
    }
    const { engine, subscriber } = deeme.hub;
    this.#engine = engine;
    this.#jobs = new JobDesk(engine.runtime);
    this.#subscriptions = new SubscriptionDesk(engine.runtime.backend, subscriber.presence);
  }

  /** Job queues and the queues of subscriptions. Its cost grows with the jobs stored. */
  async queues(): Promise<QueueInfo[]> {
    return surveyQueues(await this.#open());
  }

  /** All the bindings of one handler make one entry. */
  async subscriptions(options: SubscriptionListOptions = {}): Promise<SubscriptionInfo[]> {
    checkOptions('subscriptions()', options, SUBSCRIPTION_LIST_RULES);
    return this.#subscriptions.list(await this.queues(), options);
  }

  /** Oldest first. */
  async bindings(options: BindingListOptions = {}): Promise<Page<BindingInfo>> {
    checkOptions('bindings()', options, BINDING_LIST_RULES);
    await this.#open();
    return this.#subscriptions.bindings(options);
  }

  /** Deletes a dormant subscription or a binding, with its waiting deliveries. False if there is none with this id. */
  async removeSubscription(id: string, options?: { force?: boolean }): Promise<boolean> {
    checkStoredName('The subscription id', id);
    checkOptions('removeSubscription()', options, { force: aBoolean });
    await this.#open();
    return this.#subscriptions.remove(id, options?.force ?? false);
  }

  /** Waiting jobs come roughly as they will run, finished ones newest first. */
  async jobs(queue: string, options: JobListOptions = {}): Promise<Page<JobInfo>> {
    checkOptions('jobs()', options, JOB_LIST_RULES);
    const { state = 'waiting', offset = 0, limit = 50 } = options;
    await this.#openFor(queue);
    return this.#jobs.page({ queue, state, offset, limit });
  }

  async job(queue: string, id: Identifier): Promise<JobInfo | undefined> {
    await this.#openFor(queue);
    return this.#jobs.one(queue, idsOf([id])[0]!);
  }

  /** Makes dead and cancelled jobs due now, with fresh attempts. Like all changes, it resolves to how many it made. */
  async retry(queue: string, ids: Identifier | readonly Identifier[]): Promise<number> {
    await this.#openFor(queue);
    return this.#jobs.retry(queue, idsOf(ids));
  }

  /** Oldest first, and each once: a job that dies again stays dead. */
  async retryAll(queue: string, state: 'dead' | 'cancelled' = 'dead'): Promise<number> {
    checkState('retryAll()', state, ['dead', 'cancelled']);
    await this.#openFor(queue);
    return this.#jobs.retryAll(queue, state);
  }

  /** Cancels waiting and running jobs. A running handler's `signal` aborts. */
  async cancel(queue: string, ids: Identifier | readonly Identifier[]): Promise<number> {
    await this.#openFor(queue);
    return this.#jobs.cancel(queue, idsOf(ids));
  }

  /** Cancels what waits. Pause the queue first, or some jobs may start meanwhile. */
  async cancelAll(queue: string): Promise<number> {
    await this.#openFor(queue);
    return this.#jobs.cancelAll(queue);
  }

  /** Deletes jobs in any state, which frees their ids. */
  async remove(queue: string, ids: Identifier | readonly Identifier[]): Promise<number> {
    await this.#openFor(queue);
    return this.#jobs.remove(queue, idsOf(ids));
  }

  async removeAll(queue: string, state: JobState): Promise<number> {
    checkState('removeAll()', state, JOB_STATES);
    return (await this.#openFor(queue)).jobs.purge(queue, [state]);
  }

  /** In all processes. Running jobs finish, and handlers that an emit runs inline are not held back. */
  async pause(queue: string): Promise<void> {
    await (await this.#openFor(queue)).queues.setPaused(queue, true);
  }

  async resume(queue: string): Promise<void> {
    await (await this.#openFor(queue)).queues.setPaused(queue, false);
  }

  /** Soonest first. */
  async schedules(): Promise<ScheduleInfo[]> {
    const stored = await (await this.#open()).schedules.list();
    return stored.map(({ name, queue, timing, nextAt }) => ({ name, queue, ...timing, nextAt: new Date(nextAt) }));
  }

  /** How many of the stored jobs became done or dead in each step, oldest first. The last step is still under way. */
  async throughput(options: ThroughputOptions = {}): Promise<ThroughputPoint[]> {
    checkOptions('throughput()', options, THROUGHPUT_RULES);
    return readThroughput(await this.#open(), options);
  }

  /** In the shape that @nestjs/terminus takes. A failure is a `down` status, never a rejection. */
  async health<const Key extends string = 'deeme'>(options?: HealthOptions<Key>): Promise<Record<Key, Health>> {
    const health = await checkHealth(this.#engine, options);
    return { [options?.key ?? 'deeme']: health } as Record<Key, Health>;
  }

  /** @internal The three lists, for the price of one count. */
  async overview(): Promise<Overview> {
    const queues = await this.queues();
    const [subscriptions, schedules] = await Promise.all([this.#subscriptions.list(queues, {}), this.schedules()]);
    return { now: new Date(this.#engine.runtime.backend.now()), queues, subscriptions, schedules };
  }

  async #openFor(queue: string): Promise<Backend> {
    checkStoredName('The queue name', queue);
    return this.#open();
  }

  async #open(): Promise<Backend> {
    const { use, backend } = this.#engine.runtime;
    await use.open();
    return backend;
  }
}
