import type { SubscriptionRecord } from '../backends/contract/subscription-store.js';
import { routeOf, routesTo } from '../emitter/patterns.js';
import { Batcher } from '../foundation/batcher.js';
import { groupBy } from '../foundation/group-by.js';
import { readExtras } from '../jobs/extras.js';
import type { Policy } from '../jobs/options.js';
import type { Runtime } from '../jobs/runtime.js';
import type { Callee } from './callee.js';
import { portableCallee } from './deliveries.js';
import { withoutRepeats } from './event-lists.js';
import { isLocalName, type Name, selects } from './event-names.js';
import { queueName } from './identity.js';
import type { Listener, Listeners } from './listeners.js';
import type { Presence } from './presence.js';

/** One handler that an emit runs itself. */
export interface Step {
  readonly callee: Callee;
  readonly since: number;
  readonly listener: Listener | undefined;
  /** A binding's encoded `data`. */
  readonly data: string | undefined;
  /** A stored `once`, which must be won first. */
  readonly once: { readonly record: SubscriptionRecord; readonly policy: Policy } | undefined;
}

export interface Plan {
  /** In the order of subscribing. */
  readonly inline: readonly Step[];
  readonly queued: readonly SubscriptionRecord[];
}

const PLANS_KEPT = 10_000;

function stepOf(listener: Listener): Step {
  return { callee: listener, since: listener.since, listener, data: undefined, once: undefined };
}

/** Decides who gets an emit: the handlers that live in this process are run, and the others are queued for. */
export class Router {
  /** A lookup never joins one that has begun, so it sees every earlier subscription. One at a time keeps emits in order. */
  private readonly lookups: Batcher<string, SubscriptionRecord[]>;
  private readonly plans = new Map<Name, readonly Step[]>();
  private storeRevision: number | undefined;
  private ownRevision = -1;

  constructor(
    private readonly runtime: Runtime,
    private readonly listeners: Listeners,
    private readonly presence: Presence,
    private readonly app: string,
    private readonly owner: unknown,
  ) {
    this.lookups = new Batcher((names) => this.find(names), { parallel: 1, maxItems: 2000, shedsLoad: true });
  }

  /** The steps of an emit that stores nothing, if they are known without asking the store. */
  known(name: Name): readonly Step[] | undefined {
    const isCurrent =
      this.storeRevision === this.runtime.backend.subscriptions.revision &&
      this.ownRevision === this.listeners.revision;
    return isCurrent ? this.plans.get(name) : undefined;
  }

  /** The stored subscriptions that collect this event, with one list for each. The backend must be open. */
  async matching(name: Name, isPreferred = this.isHeldHere): Promise<readonly SubscriptionRecord[]> {
    if (isLocalName(name)) return [];
    const expected = this.listeners.storedFor(name).filter((listener) => this.presence.expects(listener));
    let found = await this.lookups.submit(name as string);
    if (this.lacksAny(expected, found)) {
      await this.presence.catchUp();
      found = await this.lookups.submit(name as string);
    }
    const collecting = found.filter((record) => this.presence.collects(record));
    return withoutRepeats(collecting, isPreferred);
  }

  /** The stored subscriptions that may list one of these names or patterns, expired ones too. */
  filedUnder(names: readonly string[]): Promise<SubscriptionRecord[]> {
    return this.runtime.backend.subscriptions.find(names.map(routeOf));
  }

  /** With `queueAll`, only local handlers run inline. Throws if a portable function was changed in the store. */
  async plan(name: Name, queueAll: boolean): Promise<Plan> {
    const revision = this.runtime.backend.subscriptions.revision;
    const records = await this.matching(name, (record) => !queueAll && this.listenerFor(record) !== undefined);
    const locals = this.listeners.localsFor(name);
    const inline = locals.filter(isReady).map(stepOf);
    const queued: SubscriptionRecord[] = [];
    for (const record of records) {
      const step = this.inlineStep(record);
      if (step && !queueAll) inline.push(step);
      else queued.push(record);
      if (!step && record.target.kind !== 'listener') this.presence.bindings.warnIfDormant(record);
    }
    const forgotten = !queueAll && this.presence.mayLackBroadcasts ? this.forgottenBroadcasts(name, records) : [];
    inline.push(...forgotten.map(stepOf));
    inline.sort((a, b) => a.since - b.since);
    const isReusable = !queueAll && queued.length === 0 && locals.every(isReady) && !inline.some((step) => step.once);
    if (isReusable) this.remember(name, inline, revision);
    return { inline, queued };
  }

  private inlineStep(record: SubscriptionRecord): Step | undefined {
    const { target, createdAt: since } = record;
    const onceWith = (policy: Policy): Step['once'] => (record.once ? { record, policy } : undefined);
    if (target.kind === 'portable') {
      const { portables } = this.runtime;
      // One that was signed with another secret waits for a process that has it.
      if (!portables.isOn || record.queue !== queueName('portable', portables.fingerprint)) return undefined;
      const callee = portableCallee(
        this.runtime,
        this.owner,
        { ...target, events: record.events },
        readExtras(record.extras),
      );
      if (record.delivery === 'queued') return undefined;
      return { callee, since, listener: undefined, data: undefined, once: onceWith(this.runtime.defaults) };
    }
    if (target.kind === 'handler') {
      const handler = record.app === this.app ? this.listeners.handlers.get(record.name) : undefined;
      if (!handler || !isReady(handler) || handler.isQueued || record.delivery === 'queued') return undefined;
      return { callee: handler, since, listener: undefined, data: target.data, once: onceWith(handler.policy) };
    }
    const listener = this.listenerFor(record);
    if (!listener) return undefined;
    return listener.delivery === 'broadcast'
      ? stepOf(listener)
      : { ...stepOf(listener), once: onceWith(listener.policy) };
  }

  private readonly isHeldHere = ({ id }: SubscriptionRecord): boolean => this.listeners.get(id) !== undefined;

  /** The listener that an emit can run inline for this record. */
  private listenerFor(record: SubscriptionRecord): Listener | undefined {
    const listener = this.listeners.get(record.id);
    if (!listener || !isReady(listener) || listener.delivery === 'queued') return undefined;
    // A `once` that is spent here, and stored again, was made anew by another replica.
    return listener.isSpent && listener.delivery !== 'broadcast' ? undefined : listener;
  }

  /** The database may have been emptied, or another version has retired a list while this process was cut off. */
  private lacksAny(expected: readonly Listener[], found: readonly SubscriptionRecord[]): boolean {
    if (expected.length === 0) return false;
    const ids = new Set(found.map(({ id }) => id));
    return expected.some((listener) => !ids.has(listener.id) && this.presence.expects(listener));
  }

  private forgottenBroadcasts(name: Name, records: readonly SubscriptionRecord[]): Listener[] {
    const stored = new Set(records.map(({ id }) => id));
    return this.listeners.all.filter(
      (listener) => listener.delivery === 'broadcast' && !stored.has(listener.id) && selects(listener.events, name),
    );
  }

  private remember(name: Name, steps: readonly Step[], revision: number | undefined): void {
    if (revision === undefined || revision !== this.runtime.backend.subscriptions.revision) return;
    if (
      revision !== this.storeRevision ||
      this.listeners.revision !== this.ownRevision ||
      this.plans.size >= PLANS_KEPT
    ) {
      this.plans.clear();
    }
    this.storeRevision = revision;
    this.ownRevision = this.listeners.revision;
    this.plans.set(name, steps);
  }

  private async find(names: readonly string[]): Promise<SubscriptionRecord[][]> {
    const routes = new Map([...new Set(names)].map((name) => [name, [...new Set([routeOf(name), ...routesTo(name)])]]));
    const records = await this.runtime.backend.subscriptions.find([...new Set([...routes.values()].flat())]);
    const filed = records.flatMap((record) => record.routes.map((route) => ({ route, record })));
    const byRoute = groupBy(filed, ({ route }) => route);
    const byName = new Map<string, SubscriptionRecord[]>();
    for (const [name, ofName] of routes) {
      const candidates = new Set(ofName.flatMap((route) => byRoute.get(route) ?? []).map(({ record }) => record));
      const matching = [...candidates].filter((record) => selects(record.events, name));
      byName.set(
        name,
        matching.sort((a, b) => a.createdAt - b.createdAt),
      );
    }
    return names.map((name) => byName.get(name)!);
  }
}

function isReady(callee: Callee): boolean {
  return callee.isReady?.() ?? true;
}
