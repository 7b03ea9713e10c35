import { defaultBackend } from '../backends/default-backend.js';
import type { Subscribe } from '../emitter/future.js';
import { checkOptions, invalidOption } from '../foundation/options.js';
import { Engine } from '../jobs/engine.js';
import { Portable } from '../jobs/portable.js';
import { Runtime } from '../jobs/runtime.js';
import { Binder } from './binder.js';
import type { AnyHandler } from './callee.js';
import { Changes } from './changes.js';
import { Directory } from './directory.js';
import { Dispatcher } from './dispatcher.js';
import type { AnySelector } from './event-names.js';
import type { Subscription } from './event-types.js';
import { InlineRunner } from './inline-runner.js';
import { Listeners } from './listeners.js';
import { DEEME_RULES, type DeemeOptions, type PortableOptions } from './options.js';
import { Router } from './router.js';
import { Schemas } from './schemas.js';
import { StartUp } from './start-up.js';
import { Subscriber } from './subscriber.js';
import { deleteSubscription } from './subscription-records.js';

const LEAVE_WITHIN = 5000;

/** The untyped inside of a `Deeme`: it puts the parts together, and starts and stops them. */
export class Hub {
  readonly app: string;
  readonly engine: Engine;
  readonly subscriber: Subscriber;
  readonly binder: Binder;
  readonly directory: Directory;
  readonly dispatcher: Dispatcher;
  readonly startUp: StartUp;
  private readonly listeners = new Listeners();
  private readonly changes = new Changes();
  private leaving: Promise<void> | undefined;

  /** `owner` is the `this` of plain listeners. */
  constructor(
    options: DeemeOptions,
    private readonly owner: object,
  ) {
    checkOptions('Deeme', options, DEEME_RULES);
    const backend = options.backend ?? defaultBackend();
    if (backend.crossesProcesses && options.app === undefined) {
      throw invalidOption(
        'Option "app" is required on a shared database. Give all replicas of a program the same name.',
      );
    }
    const { listeners, changes } = this;
    const app = (this.app = options.app ?? 'default');
    const runtime = new Runtime(backend, options, 'Deeme');
    runtime.subscribing = changes;
    const engine = (this.engine = new Engine(runtime));
    const subscriber = (this.subscriber = new Subscriber(engine, listeners, changes, app));
    const router = new Router(runtime, listeners, subscriber.presence, app, owner);
    const runner = new InlineRunner(engine, listeners, subscriber);
    this.binder = new Binder(engine, listeners, changes, app, owner);
    this.directory = new Directory(engine, listeners, changes, subscriber, router, app);
    const startUp = (this.startUp = new StartUp(runtime.use, changes, this.binder));
    const schemas = new Schemas(options.schemas);
    const className = (): string => owner.constructor.name;
    this.dispatcher = new Dispatcher({
      engine,
      router,
      runner,
      binder: this.binder,
      changes,
      schemas,
      startUp,
      className,
    });
    runtime.reporter.listener = (error): boolean => {
      if (runtime.use.isClosed || listeners.localsFor('error').length === 0) return false;
      void backend.transactions.outside(() => this.dispatcher.emit('error', [error], true));
      return true;
    };
  }

  async subscribe(selector: AnySelector, target: unknown, once: boolean, options?: object): Promise<Subscription> {
    const { binder, directory } = this;
    if (typeof target === 'string' || target instanceof Portable) {
      const record = await (typeof target === 'string'
        ? binder.bindHandler(selector, target, once, options)
        : binder.bindPortable(selector, target as Portable, once, options as PortableOptions));
      await this.startUp.open();
      return directory.ofRecord(record, true);
    }
    const { listener, stored } = this.subscriber.listen({
      selector,
      fn: target as AnyHandler,
      self: this.owner,
      once,
      options,
    });
    await stored;
    if (listener.delivery !== 'local') await this.startUp.open();
    return directory.ofListener(listener);
  }

  /** How a future or a promise waits for one event. */
  waitFor<Args>(selector: AnySelector): Subscribe<Args> {
    return (waiter) => {
      const { listener, stored } = this.subscriber.listen({
        selector,
        fn: (...args) => waiter.resolve(args as Args),
        self: this.owner,
        once: true,
        options: undefined,
        onCancel: () => void waiter.cancel(),
      });
      stored.catch((error: unknown) => waiter.reject(error));
      const unbind = this.engine.deadline.bound(() => {
        // Its record is gone by then, and need not be deleted again.
        if (this.engine.runtime.use.isClosed) void this.listeners.drop(listener);
        waiter.cancel();
      });
      return () => {
        unbind();
        if (!listener.isSpent) this.subscriber.spend(listener);
      };
    };
  }

  /** Ends what other processes' emits reach here. Its own emits still work. */
  leave(): Promise<void> {
    return (this.leaving ??= this.endBroadcasts());
  }

  async close(): Promise<void> {
    await this.engine.stop();
    await this.leave();
    this.subscriber.presence.stop();
    await this.engine.close();
    for (const listener of this.listeners.all) void this.listeners.drop(listener);
  }

  private async endBroadcasts(): Promise<void> {
    const stopped = this.engine.stopListening();
    this.subscriber.presence.leave();
    const deleteBroadcasts = async (): Promise<void> => {
      const records = this.listeners.all.flatMap(({ record }) => (record?.delivery === 'broadcast' ? [record] : []));
      await Promise.allSettled(records.map((record) => deleteSubscription(this.engine.runtime.backend, record)));
    };
    // If the database is away they expire, as after a crash.
    await this.engine.deadline.allows(Promise.all([stopped, this.changes.remove(deleteBroadcasts)]), LEAVE_WITHIN);
  }
}
