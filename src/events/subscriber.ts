import type { SubscriptionRecord } from '../backends/contract/subscription-store.js';
import { DeemeError } from '../emitter/deeme-error.js';
import { assertListener } from '../emitter/listener-errors.js';
import { routeOf } from '../emitter/patterns.js';
import { showName } from '../emitter/trace.js';
import { toMilliseconds } from '../foundation/duration.js';
import { checkOptions, invalidOption, quote } from '../foundation/options.js';
import type { Engine } from '../jobs/engine.js';
import type { AnyHandler, Callee } from './callee.js';
import type { Changes } from './changes.js';
import { deliveryTask } from './deliveries.js';
import { Enrolment } from './enrolment.js';
import { writeTerms } from './event-lists.js';
import { type AnySelector, isLocalName, type Name, namesOf } from './event-names.js';
import type { Delivery } from './event-types.js';
import { HeldRecords } from './held-records.js';
import { queueName, subscriptionId } from './identity.js';
import { ListenerQueues } from './listener-queues.js';
import type { Listener, Listeners } from './listeners.js';
import { type DeemeOptions, queueOptionIn, SUBSCRIBE_RULES, type SubscribeOptions } from './options.js';
import { Presence } from './presence.js';
import { deleteSubscription } from './subscription-records.js';

export interface ListenRequest {
  readonly selector: AnySelector;
  readonly fn: AnyHandler;
  readonly self: unknown;
  readonly once: boolean;
  readonly options: SubscribeOptions | undefined;
  readonly onCancel?: () => void;
  /** For a decorated method. `siblings` are the selectors of its other decorators, which may share its name. */
  readonly decorated?: {
    readonly name: string;
    readonly siblings: readonly AnySelector[];
    readonly isReady: Callee['isReady'];
  };
}

function outlivesProcess(delivery: Delivery): boolean {
  return delivery === 'direct' || delivery === 'queued';
}

function deliveryFor(events: readonly Name[], options: SubscribeOptions, isNamed: boolean): Delivery {
  const queueOption = queueOptionIn(options);
  const isLocal = events.some(isLocalName);
  const delivery = options.delivery ?? (isLocal ? 'local' : queueOption ? 'queued' : isNamed ? 'direct' : 'broadcast');
  const isStored = outlivesProcess(delivery);
  if (isLocal && delivery !== 'local') {
    throw invalidOption(`Event ${showName(events[0]!)} never leaves its process, so its "delivery" must be "local".`);
  }
  if (isStored && !isNamed) {
    throw invalidOption(`A ${delivery} subscription outlives its process, so it needs a "name" to be found again by.`);
  }
  const ofStored = (['renamedFrom', 'expireAfter'] as const).find((name) => options[name] !== undefined);
  const misplaced = isStored ? undefined : (ofStored ?? (delivery === 'local' ? queueOption : undefined));
  if (misplaced) throw invalidOption(`Option "${misplaced}" means nothing to a ${delivery} subscription. Remove it.`);
  return delivery;
}

/** Subscribes this process's functions: stores what must be stored, and works their queues. */
export class Subscriber {
  readonly presence: Presence;
  private readonly records: HeldRecords;
  private readonly enrolment: Enrolment;
  private readonly queues: ListenerQueues;
  private readonly heirsByFormerName = new Map<string, string>();

  constructor(
    private readonly engine: Engine,
    private readonly listeners: Listeners,
    private readonly changes: Changes,
    private readonly app: string,
  ) {
    const { runtime } = engine;
    this.records = new HeldRecords(runtime.backend, app);
    this.enrolment = new Enrolment(runtime.backend, this.records, (id) => listeners.get(id) !== undefined);
    this.queues = new ListenerQueues(engine, listeners, this.records);
    this.presence = new Presence(runtime, listeners, this.records, app, (listener, record) =>
      this.follow(listener, record),
    );
  }

  /** Throws at once on bad input. `stored` resolves when every later emit reaches the listener. */
  listen(request: ListenRequest): { listener: Listener; stored: Promise<void> } {
    const { runtime } = this.engine;
    runtime.use.assertNotClosed();
    const listener = this.listenerFor(request);
    runtime.reporter.trace?.(
      `subscribe ${listener.events.map(showName).join(', ')} as ${quote(listener.name)} (${listener.delivery})`,
    );
    if (listener.delivery === 'local') this.listeners.add(listener);
    else listener.stored = this.changes.add(() => this.store(listener, request));
    return { listener, stored: listener.stored };
  }

  /** Answers whether `listener` may be called now. A `once` may only the first time, and is then unsubscribed. */
  spend(listener: Listener): boolean {
    if (!listener.once) return true;
    if (listener.isSpent) return false;
    listener.isSpent = true;
    if (!outlivesProcess(listener.delivery)) this.dropInBackground(listener);
    return true;
  }

  /** Outside the order of changes, so that futures which come and go hold up no emit. Its id is never used again. */
  private dropInBackground(listener: Listener): void {
    if (listener.delivery === 'local') return void this.listeners.drop(listener);
    // If this fails, its record is no longer renewed, and so expires.
    void this.engine.runtime.calls.track(listener.stored.then(() => this.drop(listener)).catch(() => undefined));
  }

  /** Removes the listener here, and what is stored for it everywhere. */
  async drop(listener: Listener): Promise<void> {
    if (!this.listeners.has(listener)) return;
    await this.listeners.drop(listener);
    if (listener.record) await this.deleteStored(listener.record);
  }

  /** A list that this process holds stays: it is unsubscribed by its own events, not by another version's. */
  deleteStored(record: SubscriptionRecord): Promise<void> {
    return deleteSubscription(this.engine.runtime.backend, record, ({ id }) => this.listeners.get(id) !== undefined);
  }

  private listenerFor({ selector, fn, self, once, options = {}, onCancel, decorated }: ListenRequest): Listener {
    const { runtime } = this.engine;
    const events = namesOf(selector);
    assertListener(fn);
    checkOptions(decorated?.name ?? (once ? 'once()' : 'on()'), options, SUBSCRIBE_RULES);
    const name = options.name ?? decorated?.name;
    const delivery = deliveryFor(events, options, name !== undefined);
    const isStored = outlivesProcess(delivery);
    const isBroadcast = delivery === 'broadcast';
    const formerNames = [options.renamedFrom ?? []].flat().sort();
    const siblings = (decorated?.siblings ?? []).map((each) => namesOf(each)).sort();
    // Versions that differ in these have a list each, or the last to boot would speak for both.
    const terms = formerNames.length + siblings.length > 0 ? [formerNames, siblings] : [];
    return {
      id: isStored
        ? subscriptionId('listener', this.app, name, events, once, ...terms)
        : this.presence.newBroadcastId(),
      name: name ?? (fn.name || 'anonymous').slice(0, 256),
      fn,
      self,
      wantsContext: options.context ?? false,
      isReady: decorated?.isReady,
      selector,
      events,
      delivery,
      once,
      since: runtime.backend.stamp(),
      policy: runtime.policy(isBroadcast ? { ...options, retention: 0, ...(once && { attempts: 1 }) } : options),
      // Init hooks may await an event with `oncePromise`, so only decorated methods wait for the end of the boot.
      admission: {
        inEveryProcess: isBroadcast,
        duringBoot: isBroadcast && !decorated,
        duringShutdown: isBroadcast && once,
      },
      onCancel,
      record: undefined,
      stored: Promise.resolve(),
      isSpent: false,
      consumers: new Map(),
    };
  }

  private async store(listener: Listener, request: ListenRequest): Promise<void> {
    const { use, backend } = this.engine.runtime;
    await use.open();
    const isBroadcast = listener.delivery === 'broadcast';
    const formerNames = [request.options?.renamedFrom ?? []].flat();
    const siblings = (request.decorated?.siblings ?? []).map((selector) => namesOf(selector) as string[]);
    const held = isBroadcast ? [] : await this.records.all();
    if (!isBroadcast) this.claimName(listener, formerNames, siblings, held);
    this.listeners.add(listener);
    // Late in a shutdown nothing would be claimed for it, but this process's own emits still reach it.
    if (isBroadcast && this.presence.hasLeft) return;
    try {
      const fresh = this.recordFor(listener, request.options);
      const { lease } = listener.policy;
      const extras = writeTerms({ lease, siblings, renamedFrom: formerNames });
      this.follow(
        listener,
        await (isBroadcast
          ? backend.subscriptions.put(fresh, 'refresh')
          : this.enrolment.enrol({ ...fresh, extras }, held)),
      );
      this.presence.keepAlive(Math.min(lease, fresh.expireAfter!));
    } catch (error) {
      // The caller gets this error, and must not also be told of a cancel.
      listener.isSpent = true;
      await this.listeners.drop(listener);
      throw error;
    }
  }

  /** Refuses a name that another listener here has, unless that one's subscription is no longer stored. */
  private claimName(listener: Listener, formerNames: string[], siblings: string[][], held: SubscriptionRecord[]): void {
    const clash = (name: string, why: string): DeemeError =>
      new DeemeError('NAME_CLASH', `The subscription name ${quote(name)} of app ${quote(this.app)} ${why}.`);
    for (const name of formerNames) {
      if ((this.heirsByFormerName.get(name) ?? listener.name) !== listener.name)
        throw clash(name, 'is in two "renamedFrom" lists, and its backlog can go to one');
    }
    if (this.heirsByFormerName.has(listener.name))
      throw clash(listener.name, 'is in use, and so cannot be in "renamedFrom"');
    for (const other of this.listeners.all) {
      if (!outlivesProcess(other.delivery)) continue;
      if (formerNames.includes(other.name)) throw clash(other.name, 'is in use, and so cannot be in "renamedFrom"');
      if (other.name !== listener.name) continue;
      if (other.id !== listener.id && other.self === listener.self && siblings.length > 0) continue;
      const isLive =
        !other.isSpent &&
        (!other.record || other.record.seenAt >= listener.since || held.some(({ id }) => id === other.id));
      if (isLive) throw clash(listener.name, 'is used twice. Give one of them another "name"');
      void this.listeners.drop(other);
    }
    for (const name of formerNames) this.heirsByFormerName.set(name, listener.name);
  }

  private recordFor(listener: Listener, options: SubscribeOptions | undefined): SubscriptionRecord {
    const { backend, ids, options: appOptions } = this.engine.runtime;
    const { id, name, policy } = listener;
    const events = listener.events as string[];
    const isBroadcast = listener.delivery === 'broadcast';
    const generation = ids.next();
    // A `once` is deleted when it fires, so its queue must be found again by its name alone.
    const storedQueue = listener.once
      ? queueName('once', this.app, name, id)
      : queueName('event', this.app, name, generation);
    const expireAfter = options?.expireAfter ?? (appOptions as DeemeOptions).expireAfter ?? '31d';
    return {
      id,
      generation,
      app: this.app,
      name,
      events,
      routes: [...new Set(events.map(routeOf))],
      delivery: listener.delivery as SubscriptionRecord['delivery'],
      once: listener.once,
      target: { kind: 'listener' },
      queue: isBroadcast ? queueName('broadcast', this.app, id) : storedQueue,
      inherited: [],
      createdAt: listener.since,
      seenAt: backend.now(),
      expireAfter: isBroadcast ? policy.lease : toMilliseconds(expireAfter),
    };
  }

  private follow(listener: Listener, record: SubscriptionRecord): void {
    listener.record = record;
    if (!this.listeners.has(listener)) return;
    if (listener.delivery !== 'broadcast') return this.queues.follow(listener);
    if (listener.consumers.has(record.queue)) return;
    const calleeOf = (): Listener | undefined => (this.spend(listener) ? listener : undefined);
    const task = deliveryTask(this.engine.runtime, this.records, listener.name, calleeOf);
    listener.consumers.set(record.queue, this.engine.consume(record.queue, task, listener.policy, listener.admission));
  }
}
