import type { SubscriptionRecord, Target } from '../backends/contract/subscription-store.js';
import type { Transaction } from '../backends/transactions.js';
import { DeemeError } from '../emitter/deeme-error.js';
import { assertListener } from '../emitter/listener-errors.js';
import { routeOf } from '../emitter/patterns.js';
import { showName } from '../emitter/trace.js';
import { checkName } from '../foundation/names.js';
import { checkOptions, isRecord, quote } from '../foundation/options.js';
import type { Engine } from '../jobs/engine.js';
import { overridesOf, writeExtras } from '../jobs/extras.js';
import type { Portable } from '../jobs/portable.js';
import type { Callee } from './callee.js';
import type { Changes } from './changes.js';
import { CodeMarkers } from './code-markers.js';
import { type BindingExtras, deliveryTask, portableCallee } from './deliveries.js';
import { type AnySelector, isLocalName, type Name, namesOf, selects } from './event-names.js';
import { HeldRecords } from './held-records.js';
import { onceDeliveryOf, purposeOf, queueName, subscriptionId } from './identity.js';
import type { Listeners } from './listeners.js';
import {
  BIND_RULES,
  type BindOptions,
  HANDLER_RULES,
  type HandlerOptions,
  PORTABLE_RULES,
  type PortableOptions,
  queueOptionIn,
} from './options.js';

/** Data that differs only in the order of its keys is the same data. */
function canonical(encoded: string | undefined): string | undefined {
  const sortKeys = (_: string, value: unknown): unknown =>
    isRecord(value) ? Object.fromEntries(Object.entries(value).sort(([a], [b]) => (a < b ? -1 : 1))) : value;
  return encoded && JSON.stringify(JSON.parse(encoded.replace(/^~/, '')), sortKeys);
}

type Binding = Pick<SubscriptionRecord, 'id' | 'app' | 'name' | 'events' | 'target' | 'queue'>;

/** Subscriptions that are only data: they name a handler or hold a function's source, and need no process. */
export class Binder {
  private runsPortables = false;
  /** The generations of the `once` subscriptions that each open transaction has fired. */
  private readonly fired = new WeakMap<Transaction, string[]>();
  private readonly uncommitted = new WeakMap<Transaction, SubscriptionRecord[]>();
  private readonly records: HeldRecords;
  private readonly markers: CodeMarkers;

  constructor(
    private readonly engine: Engine,
    private readonly listeners: Listeners,
    private readonly changes: Changes,
    private readonly app: string,
    private readonly owner: unknown,
  ) {
    this.records = new HeldRecords(engine.runtime.backend, app);
    this.markers = new CodeMarkers(engine.runtime, app);
  }

  define(callee: Omit<Callee, 'wantsContext'>, options: HandlerOptions = {}): Promise<void> {
    const { runtime } = this.engine;
    const { name } = callee;
    checkName('The handler name', name);
    assertListener(callee.fn);
    checkOptions(`handler ${quote(name)}`, options, HANDLER_RULES);
    const { handlers } = this.listeners;
    if (handlers.has(name)) {
      throw new DeemeError(
        'NAME_CLASH',
        `Handler ${quote(name)} is defined twice in app ${quote(this.app)}. Rename one.`,
      );
    }
    const policy = runtime.policy(options);
    const handler = {
      ...callee,
      wantsContext: options.context ?? false,
      policy,
      isQueued: Boolean(queueOptionIn(options)),
    };
    handlers.set(name, handler);
    this.listeners.revision++;
    return this.changes.add(async () => {
      await runtime.use.open().catch((error: unknown) => {
        handlers.delete(name);
        throw error;
      });
      const queue = queueName('handler', this.app, name);
      this.engine.consume(
        queue,
        deliveryTask(runtime, this.records, name, () => handler),
        policy,
      );
      await this.markers.add(name, queue);
    });
  }

  bindHandler(
    selector: AnySelector,
    name: string,
    once: boolean,
    options: BindOptions = {},
  ): Promise<SubscriptionRecord> {
    checkName('The handler name', name);
    checkOptions(`the binding of ${quote(name)}`, options, BIND_RULES);
    const events = storableNames(selector);
    const app = options.app ?? this.app;
    const data = options.data === undefined ? undefined : this.engine.runtime.codec.encode(options.data, 'data');
    const id = subscriptionId('handler', app, name, events, canonical(data));
    const target: Target = { kind: 'handler', data };
    return this.store({ id, app, name, events, target, queue: queueName('handler', app, name) }, once, options);
  }

  bindPortable(
    selector: AnySelector,
    code: Portable,
    once: boolean,
    options: PortableOptions = {},
  ): Promise<SubscriptionRecord> {
    const { portables } = this.engine.runtime;
    checkOptions('a portable subscription', options, PORTABLE_RULES);
    const events = storableNames(selector);
    const target: Target = { kind: 'portable', ...portables.sign(purposeOf(events), code) };
    const id = subscriptionId('portable', events, code.source);
    const queue = queueName('portable', portables.fingerprint);
    return this.store({ id, app: this.app, name: 'portable', events, target, queue }, once, options);
  }

  noteFired(records: readonly SubscriptionRecord[], transaction: Transaction): void {
    if (transaction.isOurs)
      this.fired.set(transaction, [
        ...(this.fired.get(transaction) ?? []),
        ...records.map(({ generation }) => generation),
      ]);
  }

  /** Adds the bindings that this transaction has made, which a lookup does not see yet. */
  withUncommitted(records: readonly SubscriptionRecord[], name: Name, transaction: Transaction): SubscriptionRecord[] {
    const own = (this.uncommitted.get(transaction) ?? []).filter((record) => selects(record.events, name));
    return [...new Map([...records, ...own].map((record) => [record.id, record])).values()];
  }

  /** Every process with the secret runs the portable deliveries that had to be queued. The backend must be open. */
  runPortables(): void {
    const { runtime } = this.engine;
    if (this.runsPortables || !runtime.portables.isOn) return;
    this.runsPortables = true;
    const task = deliveryTask(runtime, this.records, 'portable', (extras) =>
      portableCallee(runtime, this.owner, extras.code!, extras),
    );
    const queue = queueName('portable', runtime.portables.fingerprint);
    this.engine.consume(queue, task, runtime.defaults);
    void runtime.calls.track(this.markers.add('portable', queue));
  }

  private store(binding: Binding, once: boolean, options: PortableOptions): Promise<SubscriptionRecord> {
    const { backend, ids, use, reporter } = this.engine.runtime;
    const delivery = options.delivery ?? (queueOptionIn(options) ? 'queued' : 'direct');
    const extras = writeExtras<BindingExtras>({ ...overridesOf(options), context: options.context || undefined });
    const routes = [...new Set(binding.events.map(routeOf))];
    const createdAt = backend.stamp();
    reporter.trace?.(`subscribe ${binding.events.map(showName).join(', ')} as ${quote(binding.name)} (${delivery})`);
    const transaction = backend.transactions.current();
    const stored = async (): Promise<SubscriptionRecord> => {
      await use.open();
      const fields = { generation: ids.next(), routes, delivery, once, inherited: [], extras, createdAt };
      const record = { ...binding, ...fields, seenAt: backend.now() };
      if (!transaction) return this.put(record);
      this.changes.holdingBindings.add(transaction);
      const kept = await transaction.send(() => this.put(record, transaction));
      // A session of the application's is reused for its next transaction, so only ours keep a list.
      if (transaction.isOurs) this.uncommitted.set(transaction, [...(this.uncommitted.get(transaction) ?? []), kept]);
      return kept;
    };
    // Others cannot see an uncommitted binding, so their emits need not wait for it.
    return transaction ? transaction.track(stored()) : this.changes.add(stored);
  }

  private async put(record: SubscriptionRecord, transaction?: Transaction): Promise<SubscriptionRecord> {
    const { subscriptions, jobs } = this.engine.runtime.backend;
    const handle = transaction?.handle;
    const hasFired = async (once: SubscriptionRecord): Promise<boolean> =>
      Boolean(
        (transaction && this.fired.get(transaction)?.includes(once.generation)) ||
        (await jobs.get([onceDeliveryOf(once)]))[0],
      );
    const stored = await subscriptions.put(record, 'keep', handle);
    if (stored.generation === record.generation) return stored;
    // What is stored cannot stand for this binding if it has another signature, is to end sooner, or has fired.
    const isUnfit =
      (stored.target.kind === 'portable' && JSON.stringify(stored.target) !== JSON.stringify(record.target)) ||
      (stored.once && (!record.once || (await hasFired(stored))));
    if (!isUnfit) return stored;
    await subscriptions.remove(stored.id, stored.generation, handle);
    return subscriptions.put(record, 'keep', handle);
  }
}

function storableNames(selector: AnySelector): string[] {
  const names = namesOf(selector);
  if (!names.some(isLocalName)) return names as string[];
  throw new DeemeError(
    'INVALID_NAME',
    `Event ${showName(names[0]!)} never leaves its process. Give it a plain function.`,
  );
}
