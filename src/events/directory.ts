import type { SubscriptionRecord } from '../backends/contract/subscription-store.js';
import type { Engine } from '../jobs/engine.js';
import { Portable } from '../jobs/portable.js';
import type { Changes } from './changes.js';
import { type AnySelector, isLocalName, type Name, namesOf } from './event-names.js';
import type { Subscription } from './event-types.js';
import { isQueueOfKind, queueName } from './identity.js';
import type { Listener, Listeners } from './listeners.js';
import type { Router } from './router.js';
import type { Subscriber } from './subscriber.js';
import { hasExpired, isMarker } from './subscription-records.js';

/** What `unsubscribe` can be given. */
export type Unsubscribable = Subscription | Portable | string | ((...args: never[]) => unknown);

/** Lists the subscriptions of all processes, and removes those of this app. */
export class Directory {
  /** The bindings that this instance made for another app, which it may therefore remove. */
  private readonly madeHere = new WeakSet<Subscription>();

  constructor(
    private readonly engine: Engine,
    private readonly listeners: Listeners,
    private readonly changes: Changes,
    private readonly subscriber: Subscriber,
    private readonly router: Router,
    private readonly app: string,
  ) {}

  /** The backend must be open, unless the name is local. */
  async subscribers(name: Name): Promise<Subscription[]> {
    const { backend } = this.engine.runtime;
    const isAlive = (record: SubscriptionRecord): boolean =>
      Boolean(this.listeners.get(record.id)) || !hasExpired(record, backend.now());
    const records = (await this.router.matching(name)).filter(isAlive);
    const dormant = await this.subscriber.presence.bindings.among(records);
    const stored = records.map((record) => ({
      at: record.createdAt,
      is: { ...this.ofRecord(record), ...(dormant.has(record.queue) && { dormant: true }) },
    }));
    const local = this.listeners
      .localsFor(name)
      .map((listener) => ({ at: listener.since, is: this.ofListener(listener) }));
    return [...stored, ...local].sort((a, b) => a.at - b.at).map(({ is }) => is);
  }

  ofListener(listener: Listener): Subscription {
    const { id, selector: event, name, delivery, once } = listener;
    const drop = (): Promise<void> => this.subscriber.drop(listener);
    const unsubscribe = (): Promise<void> => (delivery === 'local' ? drop() : this.change(drop));
    return { id, event, name, app: this.app, delivery, once, dormant: false, unsubscribe };
  }

  ofRecord(record: SubscriptionRecord, isMadeHere = false): Subscription {
    const { id, events, name, app, delivery, once } = record;
    const subscription: Subscription = {
      id,
      event: events.length === 1 ? events[0]! : events,
      name,
      app,
      delivery,
      once,
      dormant: this.subscriber.presence.isDormant(record),
      unsubscribe: async () => {
        if (isMadeHere || app === this.app) await this.change(() => this.delete(record));
      },
    };
    if (isMadeHere) this.madeHere.add(subscription);
    return subscription;
  }

  /** Removes this app's subscriptions that list one of these names or patterns: all of them, or `which`. */
  async unsubscribe(selector: AnySelector, which: Unsubscribable | undefined): Promise<void> {
    const names = namesOf(selector);
    const lists = (events: readonly Name[]): boolean => events.some((event) => names.includes(event));
    if (typeof which === 'object' && !(which instanceof Portable)) {
      const isOurs = which.app === this.app || this.madeHere.has(which);
      return isOurs && lists(namesOf(which.event)) ? which.unsubscribe() : undefined;
    }
    const chosen = (): Listener[] => {
      const listed = this.listeners.all.filter((listener) => lists(listener.events));
      return which === undefined ? listed : listed.filter(({ fn }) => fn === which).slice(-1);
    };
    const last = typeof which === 'function' && !this.changes.pending ? chosen()[0] : undefined;
    if (last?.delivery === 'local') return this.listeners.drop(last);
    const before = this.engine.runtime.backend.stamp();
    if (which === undefined || names.some(isLocalName)) {
      for (const listener of chosen()) if (listener.delivery === 'local') void this.listeners.drop(listener);
      if (names.some(isLocalName)) return;
    }
    await this.change(async () => {
      for (const listener of chosen()) if (listener.since < before) await this.subscriber.drop(listener);
      if (typeof which === 'function') return;
      for (const record of await this.router.filedUnder(names as string[])) {
        if (record.app === this.app && lists(record.events) && isTarget(record, which)) await this.delete(record);
      }
    });
  }

  async reset(allApps: boolean): Promise<void> {
    const { backend } = this.engine.runtime;
    for (const listener of this.listeners.all) if (listener.delivery === 'local') void this.listeners.drop(listener);
    await this.change(async () => {
      for (const listener of this.listeners.all)
        if (listener.delivery !== 'local') await this.subscriber.drop(listener);
      for (const record of await backend.subscriptions.list(allApps ? {} : { app: this.app }))
        if (!isMarker(record)) await this.delete(record);
      // The delivery of a `once` outlives its subscription.
      const isOurs = (queue: string): boolean =>
        allApps
          ? (['once', 'handler', 'portable'] as const).some((kind) => isQueueOfKind(queue, kind))
          : (['once', 'handler'] as const).some((kind) => queue.startsWith(queueName(kind, this.app, '')));
      for (const queue of (await backend.jobs.queueNames(['waiting'])).filter(isOurs)) {
        await backend.jobs.purge(queue, ['waiting']);
      }
    });
  }

  private async delete(record: SubscriptionRecord): Promise<void> {
    const listener = this.listeners.get(record.id);
    if (listener) await this.listeners.drop(listener);
    await this.subscriber.deleteStored(record);
  }

  private async change(removal: () => Promise<void>): Promise<void> {
    this.engine.runtime.backend.transactions.refuseInside('Unsubscribing');
    return this.changes.remove(async () => {
      await this.engine.runtime.use.open();
      await removal();
    });
  }
}

function isTarget({ target, name }: SubscriptionRecord, which: Portable | string | undefined): boolean {
  if (which === undefined) return true;
  return typeof which === 'string' ? name === which : target.kind === 'portable' && target.source === which.source;
}
