import type { Session } from '../backends/contract/transaction-handle.js';
import type { EventArgs, EventName, Undeclared } from '../emitter/event-map.js';
import { type EventPromise, type Future, futureOf, promiseOf } from '../emitter/future.js';
import type { Matching, SelectedArgs, Selector } from '../emitter/patterns.js';
import { aBoolean, checkOptions, rule } from '../foundation/options.js';
import { DeemeWorker } from '../jobs/deeme-worker.js';
import type { DeemeJobs } from '../jobs/job-types.js';
import type { Portable } from '../jobs/portable.js';
import { dueTime } from '../jobs/producer.js';
import type { Unsubscribable } from './directory.js';
import { type AnySelector, isLocalName, type Name, namesOf } from './event-names.js';
import type { DeemeEvents, EventContext, Subscription } from './event-types.js';
import { Hub } from './hub.js';
import {
  type BindOptions,
  type DeemeOptions,
  EMIT_RULES,
  type EmitOptions,
  type HandlerOptions,
  type PortableOptions,
  type SubscribeOptions,
} from './options.js';

type Plain<Self, Args extends readonly unknown[]> = (this: Self, ...args: Args) => unknown;
type Contextual<Self, Args extends readonly unknown[]> = (this: Self, context: EventContext, ...args: Args) => unknown;
type WithContext<Options> = Options & { context: true };
type NoContext<Options> = Options & { context?: false };

type Event<Events, Chosen> = Chosen & Matching<Events, Chosen>;

/** Events across processes. An emit runs the handlers that live in this process, and queues for those elsewhere. */
export class Deeme<Events = DeemeEvents, Jobs = DeemeJobs> {
  readonly worker: DeemeWorker<Jobs>;
  /** @internal */
  readonly hub: Hub;

  constructor(options: DeemeOptions = {}) {
    this.hub = new Hub(options, this);
    this.worker = new DeemeWorker<Jobs>(this.hub.engine, this);
  }

  get app(): string {
    return this.hub.app;
  }

  /** Resolves once the deliveries are stored and the inline handlers have run. Rejects with the first error. */
  emit<Emitted extends EventName<Events>>(event: Emitted, ...args: EventArgs<Events, Emitted>): Promise<void> {
    return this.hub.dispatcher.emit(event, args, false);
  }

  /** For callers who do not wait: outside a transaction it never rejects. Errors go to `error`, else to the log. */
  emitSafe<Emitted extends EventName<Events>>(event: Emitted, ...args: EventArgs<Events, Emitted>): Promise<void> {
    return this.hub.dispatcher.emit(event, args, true);
  }

  /** Emits with these options. All but local handlers are then reached through the queue. */
  with(options: EmitOptions): Pick<Deeme<Events, Jobs>, 'emit' | 'emitSafe'> {
    const emitter =
      (isSafe: boolean) =>
      async (event: Name, ...args: unknown[]): Promise<void> =>
        this.hub.dispatcher.emit(event, args, isSafe, { ...options });
    checkOptions('with()', options, EMIT_RULES);
    dueTime(options ?? {}, 0);
    return { emit: emitter(false), emitSafe: emitter(true) };
  }

  /** Subscribes a function, a portable function or a named handler. Once it resolves, no emit misses it. */
  on<const Chosen extends Selector<Events>>(
    event: Event<Events, Chosen>,
    listener: Contextual<this, SelectedArgs<Events, Chosen>>,
    options: WithContext<SubscribeOptions>,
  ): Promise<Subscription>;
  on<const Chosen extends Selector<Events>>(
    event: Event<Events, Chosen>,
    code: Portable<Contextual<this, SelectedArgs<Events, Chosen>>>,
    options: WithContext<PortableOptions>,
  ): Promise<Subscription>;
  on<const Chosen extends Selector<Events>>(
    event: Event<Events, Chosen>,
    code: Portable<Plain<this, SelectedArgs<Events, Chosen>>>,
    options?: NoContext<PortableOptions>,
  ): Promise<Subscription>;
  on<const Chosen extends Selector<Events>>(
    event: Event<Events, Chosen>,
    handler: string,
    options?: BindOptions,
  ): Promise<Subscription>;
  on<const Chosen extends Selector<Events>>(
    event: Event<Events, Chosen>,
    listener: Plain<this, SelectedArgs<Events, Chosen>>,
    options?: NoContext<SubscribeOptions>,
  ): Promise<Subscription>;
  on(event: AnySelector, target: unknown, options?: object): Promise<Subscription> {
    return this.hub.subscribe(event, target, false, options);
  }

  /** Like `on`, for one emit. A stored one fires once across all processes. */
  once<const Chosen extends Selector<Events>>(
    event: Event<Events, Chosen>,
    listener: Contextual<this, SelectedArgs<Events, Chosen>>,
    options: WithContext<SubscribeOptions>,
  ): Promise<Subscription>;
  once<const Chosen extends Selector<Events>>(
    event: Event<Events, Chosen>,
    code: Portable<Contextual<this, SelectedArgs<Events, Chosen>>>,
    options: WithContext<PortableOptions>,
  ): Promise<Subscription>;
  once<const Chosen extends Selector<Events>>(
    event: Event<Events, Chosen>,
    code: Portable<Plain<this, SelectedArgs<Events, Chosen>>>,
    options?: NoContext<PortableOptions>,
  ): Promise<Subscription>;
  once<const Chosen extends Selector<Events>>(
    event: Event<Events, Chosen>,
    handler: string,
    options?: BindOptions,
  ): Promise<Subscription>;
  once<const Chosen extends Selector<Events>>(
    event: Event<Events, Chosen>,
    listener: Plain<this, SelectedArgs<Events, Chosen>>,
    options?: NoContext<SubscribeOptions>,
  ): Promise<Subscription>;
  once(event: AnySelector, target: unknown, options?: object): Promise<Subscription> {
    return this.hub.subscribe(event, target, true, options);
  }

  /** Listens to this process's `error` event. */
  catch(listener: Plain<this, [error: Error]>): Promise<Subscription> {
    return this.hub.subscribe('error', listener, false);
  }

  /** Gives code a name, so that any process can bind an event to it. */
  define(name: string, handler: Contextual<this, Undeclared[]>, options: WithContext<HandlerOptions>): Promise<void>;
  define(name: string, handler: Plain<this, Undeclared[]>, options?: HandlerOptions): Promise<void>;
  async define(name: string, fn: Plain<this, Undeclared[]>, options?: HandlerOptions): Promise<void> {
    await this.hub.binder.define({ name, fn, self: this }, options);
    await this.hub.startUp.open();
  }

  onceFuture<const Chosen extends Selector<Events>>(
    event: Event<Events, Chosen>,
  ): Future<SelectedArgs<Events, Chosen>> {
    return futureOf(labelOf(event), this.hub.waitFor(event));
  }

  oncePromise<const Chosen extends Selector<Events>>(
    event: Event<Events, Chosen>,
    options?: { signal?: AbortSignal },
  ): EventPromise<SelectedArgs<Events, Chosen>> {
    checkOptions('oncePromise()', options, { signal: rule('an AbortSignal', (value) => value instanceof AbortSignal) });
    return promiseOf(labelOf(event), this.hub.waitFor(event), options?.signal);
  }

  /** The subscriptions of all processes and apps that an emit of this event reaches, oldest first. */
  async subscribers(event: Exclude<Selector<Events>, readonly unknown[]>): Promise<Subscription[]> {
    const [name] = namesOf(event) as [Name];
    if (isLocalName(name)) this.hub.startUp.discover?.();
    else await this.hub.startUp.ready();
    return this.hub.directory.subscribers(name);
  }

  async hasSubscribers(event: Exclude<Selector<Events>, readonly unknown[]>): Promise<boolean> {
    return (await this.subscribers(event)).length > 0;
  }

  /** Deletes this app's subscriptions to exactly this name or pattern, or one of them, with their waiting deliveries. */
  unsubscribe(event: Selector<Events>, which?: Unsubscribable): Promise<void> {
    this.hub.startUp.discover?.();
    return this.hub.directory.unsubscribe(event, which);
  }

  /** Deletes this app's subscriptions, or those of all apps, with their waiting deliveries. Jobs and documents stay. */
  async reset(options?: { allApps?: boolean }): Promise<void> {
    checkOptions('reset()', options, { allApps: aBoolean });
    this.hub.startUp.discover?.();
    await this.hub.directory.reset(options?.allApps ?? false);
  }

  /** Stores all that `work` writes, emits and adds, or none of it. After a conflict, `work` runs again. */
  async transaction<Result>(work: (session: Session | undefined) => Promise<Result> | Result): Promise<Result> {
    const { backend, calls } = this.hub.engine.runtime;
    const run = async (): Promise<Result> => {
      if (!backend.transactions.current()) await this.hub.startUp.ready();
      return await backend.transactions.run(work);
    };
    return await calls.track(run());
  }

  /** For tests and scripts: waits for emits, adds and handlers, until a fresh claim finds nothing that it can start. */
  drain(): Promise<void> {
    return this.hub.engine.drain(() => this.hub.startUp.ready());
  }

  /** Lets running handlers finish, ends broadcast subscriptions, and closes what it opened. */
  close(): Promise<void> {
    return this.hub.engine.unlessInHandler(() => this.hub.close());
  }
}

function labelOf(selector: AnySelector): Name {
  return typeof selector === 'object' ? String(selector) : selector;
}
