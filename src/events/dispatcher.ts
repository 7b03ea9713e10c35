import type { SubscriptionRecord } from '../backends/contract/subscription-store.js';
import type { Transaction } from '../backends/transactions.js';
import { DeemeError } from '../emitter/deeme-error.js';
import { listenerFailed } from '../emitter/listener-errors.js';
import { fieldOf } from '../emitter/thrown.js';
import { showName } from '../emitter/trace.js';
import { textOf } from '../foundation/names.js';
import type { Engine } from '../jobs/engine.js';
import type { Run } from '../jobs/run.js';
import type { Binder } from './binder.js';
import type { Changes } from './changes.js';
import { deliveryOf, type Emitted } from './deliveries.js';
import { EarlyDeliveries } from './early-deliveries.js';
import { checkEmittedName, isLocalName, type Name } from './event-names.js';
import { InlineEmit, type InlineRunner } from './inline-runner.js';
import type { EmitOptions } from './options.js';
import type { Plan, Router, Step } from './router.js';
import type { Schemas } from './schemas.js';
import type { StartUp } from './start-up.js';
import { consumeOnce } from './subscription-records.js';

const NO_OPTIONS: EmitOptions = Object.freeze({});

/** Handlers that emit at once nest on the call stack. Past this depth an emit starts on a fresh one. */
const DEEPEST_NESTING = 32;

export interface DispatcherParts {
  readonly engine: Engine;
  readonly router: Router;
  readonly runner: InlineRunner;
  readonly binder: Binder;
  readonly changes: Changes;
  readonly schemas: Schemas;
  readonly startUp: StartUp;
  /** For traces. */
  className(): string;
}

/** Takes one emit through its steps: check it, route it, store its deliveries, run its inline handlers. */
export class Dispatcher {
  /** Emits that have not been routed yet. A quick one must not overtake them. */
  private routing = 0;
  /** An outage fails a flood of emits for one cause. They share an error, whose stack costs more than an emit. */
  private outage: { readonly name: Name; readonly error: Error } | undefined;
  private readonly early: EarlyDeliveries;

  constructor(private readonly parts: DispatcherParts) {
    this.early = new EarlyDeliveries(parts.engine);
  }

  emit(name: Name, args: readonly unknown[], isSafe: boolean, options?: EmitOptions): Promise<void> {
    const { engine, router, runner, changes, schemas, startUp } = this.parts;
    const { backend, interceptors, reporter, use } = engine.runtime;
    const steps = router.known(name);
    const isQuick =
      steps !== undefined &&
      options === undefined &&
      this.routing === 0 &&
      changes.pending === undefined &&
      runner.depth < DEEPEST_NESTING &&
      use.isOpen &&
      interceptors.isEmpty &&
      reporter.trace === undefined &&
      startUp.isComplete &&
      !schemas.covers(name) &&
      backend.transactions.current() === undefined;
    if (!isQuick) return this.emitInFull(name, args, isSafe, options ?? NO_OPTIONS);
    return runner.run(new InlineEmit(name, args, steps, isSafe));
  }

  private async emitInFull(name: Name, args: readonly unknown[], isSafe: boolean, options: EmitOptions): Promise<void> {
    const { calls, backend } = this.parts.engine.runtime;
    let ambient: Transaction | undefined;
    calls.begin();
    try {
      ambient = backend.transactions.current();
      const delivered = this.deliver(name, args, isSafe, options, ambient);
      await (ambient?.track(delivered) ?? delivered);
    } catch (error) {
      // In a transaction the caller must hear of a failed write, or the data would commit without its event.
      if (!isSafe || ambient || options.session) throw error;
      this.report(typeof name === 'symbol' ? name : String(name).slice(0, 256), error);
    } finally {
      calls.end();
    }
  }

  private report(name: Name, cause: unknown): void {
    if (name === 'error' || fieldOf(cause, 'code') !== 'UNREACHABLE') return this.parts.runner.report(name, cause);
    if (this.outage?.name !== name || this.outage.error.cause !== cause)
      this.outage = { name, error: listenerFailed(name, cause) };
    this.parts.engine.runtime.reporter.failure(this.outage.error);
  }

  private async deliver(
    name: Name,
    args: readonly unknown[],
    isSafe: boolean,
    options: EmitOptions,
    ambient: Transaction | undefined,
  ): Promise<void> {
    const { engine, runner } = this.parts;
    const { backend, codec, ids, interceptors, reporter } = engine.runtime;
    checkEmittedName(name);
    const carrier = interceptors.capture('event', String(name));
    const id = options.id === undefined ? ids.next() : textOf(options.id);
    const queueAll = Boolean(ambient) || Object.values(options).some(isSet);
    const known = queueAll ? undefined : this.knownSteps(name);
    // The caller may change the arguments while the emit is routed.
    const encode = deferringError((): Emitted => {
      const payload = known || isLocalName(name) ? '' : codec.encode(args, 'args', true);
      return { event: name as string, id, payload, options, carrier };
    });
    const mayWriteEarly = ambient && this.mayWriteEarly(name, options, ambient);
    const routed = this.route(name, args, queueAll, known, ambient);
    const early = mayWriteEarly ? this.early.write(name, encode, ambient) : undefined;
    try {
      let plan: Plan;
      try {
        plan = await routed;
      } catch (error) {
        await early?.confirm([]);
        throw error;
      }
      reporter.trace?.(
        `emit ${showName(name)} in ${this.parts.className()} (${plan.inline.length + plan.queued.length} subscribers)`,
      );
      const transaction = options.session ? backend.transactions.current(options.session) : ambient;
      if (transaction) {
        const turn = !early && this.early.turnIn(transaction);
        if (turn) await turn;
        if (typeof name === 'string') this.early.remember(name, plan.queued);
        plan = { ...plan, queued: this.parts.binder.withUncommitted(plan.queued, name, transaction) };
        if (!transaction.isOurs && plan.inline.length > 0) throw localInForeignTransaction(name);
      }

      const isStored = early && (await early.confirm(plan.queued));
      let won: Map<Step, Run> | undefined;
      if (!isStored && (plan.queued.length > 0 || plan.inline.some((step) => step.once))) {
        await this.store(plan.queued, encode(), transaction);
        won = await this.winOnces(plan.inline, encode());
      }

      if (plan.inline.length === 0 && name !== 'error') return;
      const emit = new InlineEmit(name, args, plan.inline, isSafe || Boolean(transaction));
      Object.assign(emit, { id, carrier, won });
      if (transaction) transaction.afterCommit(() => runner.run(emit));
      else await runner.run(emit);
    } finally {
      early?.end();
    }
  }

  /** The steps of an emit that is known to store nothing. */
  private knownSteps(name: Name): readonly Step[] | undefined {
    const { router, changes, startUp } = this.parts;
    return startUp.isComplete && changes.pending === undefined ? router.known(name) : undefined;
  }

  /** Only if nothing but the lookup stands between this emit and its write, and no other emit is before it. */
  private mayWriteEarly(name: Name, options: EmitOptions, transaction: Transaction): name is string {
    const { changes, schemas, startUp } = this.parts;
    return (
      typeof name === 'string' &&
      this.routing === 0 &&
      (options.id ?? options.key ?? options.session) === undefined &&
      startUp.isComplete &&
      !changes.pendingFor(transaction) &&
      !schemas.covers(name)
    );
  }

  private async route(
    name: Name,
    args: readonly unknown[],
    queueAll: boolean,
    known: readonly Step[] | undefined,
    ambient?: Transaction,
  ): Promise<Plan> {
    const { engine, router, changes, schemas, startUp } = this.parts;
    this.routing++;
    try {
      engine.runtime.use.assertNotClosed();
      const checked = schemas.covers(name) ? schemas.check(name, args[0]) : undefined;
      checked?.catch(() => undefined);
      // A local event needs no database: `error` must get through when that is what failed.
      if (isLocalName(name) && !queueAll) startUp.discover?.();
      else if (!startUp.isComplete || changes.pendingFor(ambient)) await startUp.ready();
      if (checked) await checked;
      // Even a known plan takes its turn, or it would overtake the emits that are being routed.
      const plan = await router.plan(name, queueAll);
      return known ? { inline: known, queued: [] } : plan;
    } finally {
      this.routing--;
    }
  }

  private async store(
    records: readonly SubscriptionRecord[],
    emitted: Emitted,
    transaction?: Transaction,
  ): Promise<void> {
    const { runtime, producer } = this.parts.engine;
    const now = runtime.backend.now();
    const jobs = records.map((record) => deliveryOf(runtime, record, emitted, now));
    await (jobs.length === 1 ? producer.add(jobs[0]!, transaction) : producer.addMany(jobs, transaction));
    const fired = records.filter((record) => record.once);
    if (fired.length === 0) return;
    const consume = async (): Promise<void> => void (await Promise.all(fired.map((record) => this.consume(record))));
    if (!transaction) return consume();
    this.parts.binder.noteFired(fired, transaction);
    transaction.afterCommit(consume);
  }

  /** Stores each inline `once` as a delivery that is already ours, so that a crash leaves it to another process. */
  private async winOnces(steps: readonly Step[], emitted: Emitted): Promise<Map<Step, Run> | undefined> {
    const onces = steps.filter((step) => step.once);
    if (onces.length === 0) return undefined;
    const { runtime, claimer, settler } = this.parts.engine;
    const won = new Map<Step, Run>();
    const win = async (step: Step): Promise<void> => {
      const { record, policy } = step.once!;
      const run = await claimer.addClaimed(deliveryOf(runtime, record, emitted, runtime.backend.now()), policy);
      if (run) won.set(step, Object.assign(run, { phase: 'running' }));
    };
    const failed = (await Promise.allSettled(onces.map(win))).find((answer) => answer.status === 'rejected');
    if (failed) {
      void runtime.activity.track(settler.release([...won.values()]));
      throw failed.reason;
    }
    const consumeOrQueue = async (step: Step): Promise<void> => {
      const run = won.get(step);
      if ((await this.consume(step.once!.record)) || !run) return;
      // Only its delivery keeps later emits out, so that must not end before the subscription is deleted.
      won.delete(step);
      void runtime.activity.track(settler.release([run]));
    };
    await Promise.all(onces.map(consumeOrQueue));
    return won;
  }

  /** False if it failed. The stored delivery then keeps later emits out, and its worker deletes the subscription. */
  private consume(record: SubscriptionRecord): Promise<boolean> {
    return consumeOnce(this.parts.engine.runtime.backend, record).then(
      () => true,
      () => false,
    );
  }
}

/** Calls `make` now. What it throws is thrown only to whoever needs the value. */
function deferringError<T>(make: () => T): () => T {
  try {
    const value = make();
    return () => value;
  } catch (error) {
    return () => {
      throw error;
    };
  }
}

function isSet(value: unknown): boolean {
  return value !== undefined;
}

function localInForeignTransaction(name: Name): DeemeError {
  return new DeemeError(
    'LOCAL_IN_SESSION',
    `Event ${showName(name)} has a local subscriber, which must run after the commit, and the commit of a session ` +
      'that the application opened cannot be seen. Use transaction(), or give that subscriber another "delivery".',
  );
}
