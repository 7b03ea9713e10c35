import type { SubscriptionRecord, Target } from '../backends/contract/subscription-store.js';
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
import { type BindingExtras, deliveryTask, portableCallee } from './deliveries.js';
import { type AnySelector, isLocalName, namesOf } from './event-names.js';
import { purposeOf, queueName, subscriptionId } from './identity.js';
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

  constructor(
    private readonly engine: Engine,
    private readonly listeners: Listeners,
    private readonly changes: Changes,
    private readonly app: string,
    private readonly owner: unknown,
  ) {}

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
      this.engine.consume(
        queueName('handler', this.app, name),
        deliveryTask(runtime, name, () => handler),
        policy,
      );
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

  /** Every process with the secret runs the portable deliveries that had to be queued. The backend must be open. */
  runPortables(): void {
    const { runtime } = this.engine;
    if (this.runsPortables || !runtime.portables.isOn) return;
    this.runsPortables = true;
    const task = deliveryTask(runtime, 'portable', (extras) =>
      portableCallee(runtime, this.owner, extras.code!, extras),
    );
    this.engine.consume(queueName('portable', runtime.portables.fingerprint), task, runtime.defaults);
  }

  private store(binding: Binding, once: boolean, options: PortableOptions): Promise<SubscriptionRecord> {
    const { backend, ids, use, reporter } = this.engine.runtime;
    const delivery = options.delivery ?? (queueOptionIn(options) ? 'queued' : 'direct');
    const extras = writeExtras<BindingExtras>({ ...overridesOf(options), context: options.context || undefined });
    const routes = [...new Set(binding.events.map(routeOf))];
    const createdAt = backend.stamp();
    reporter.trace?.(`subscribe ${binding.events.map(showName).join(', ')} as ${quote(binding.name)} (${delivery})`);
    return this.changes.add(async () => {
      await use.open();
      const record = { ...binding, generation: ids.next(), routes, delivery, once, inherited: [], extras, createdAt };
      return backend.subscriptions.put({ ...record, seenAt: backend.now() }, 'keep');
    });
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
