import type { SubscriptionRecord } from '../backends/contract/subscription-store.js';
import { LONGEST_TIMER } from '../foundation/duration.js';
import { inEmptyContext } from '../foundation/empty-context.js';
import { quote } from '../foundation/options.js';
import type { Runtime } from '../jobs/runtime.js';
import { DormantBindings, dormantAfterOf } from './code-markers.js';
import { isList } from './event-lists.js';
import type { HeldRecords } from './held-records.js';
import { onceDeliveryOf } from './identity.js';
import type { Listener, Listeners } from './listeners.js';
import { Retirement } from './retirement.js';
import { hasExpired, isDormant, queuesOf } from './subscription-records.js';
import { Sweeper } from './sweeper.js';

/** A test suite may empty one collection after another, and the one that shows it first. */
const WIPE_TIME = 2000;

/** Keeps saying that this process holds its subscriptions, and knows which of the others' are still held. */
export class Presence {
  readonly dormantAfter: number;
  readonly bindings: DormantBindings;
  /** Records that were deleted on purpose. */
  private readonly removed = new WeakSet<SubscriptionRecord>();
  private readonly warnedOf = new Set<string>();
  private timer: NodeJS.Timeout | undefined;
  private interval = Infinity;
  private shortestLife = Infinity;
  private confirmedAt = 0;
  private beating: Promise<void> | undefined;
  hasLeft = false;
  private isStopped = false;
  private readonly ownPrefix: string;
  private readonly sweeper: Sweeper;
  private readonly retirement: Retirement;

  /** `follow` has a listener work the queues of the record that is now stored for it. */
  constructor(
    private readonly runtime: Runtime,
    private readonly listeners: Listeners,
    private readonly records: HeldRecords,
    private readonly app: string,
    private readonly follow: (listener: Listener, record: SubscriptionRecord) => void,
  ) {
    this.dormantAfter = dormantAfterOf(runtime);
    this.bindings = new DormantBindings(runtime);
    this.retirement = new Retirement(runtime.backend, this.dormantAfter);
    this.ownPrefix = `${runtime.ids.next()}.`;
    this.sweeper = new Sweeper(runtime);
  }

  /** If so, the store may have lost our lists and broadcasts although nobody unsubscribed them. */
  get isOverdue(): boolean {
    return performance.now() - this.confirmedAt > this.shortestLife;
  }

  get mayLackBroadcasts(): boolean {
    return this.hasLeft || this.isOverdue;
  }

  /** Beats three times within `life`, so that one beat may fail. */
  keepAlive(life: number): void {
    if (!this.timer) this.confirmedAt = performance.now();
    this.shortestLife = Math.min(this.shortestLife, life);
    const interval = Math.min(Math.min(life, this.dormantAfter, this.runtime.defaults.lease) / 3, LONGEST_TIMER);
    if (this.isStopped || interval >= this.interval) return;
    this.interval = interval;
    clearInterval(this.timer);
    this.timer = inEmptyContext(() => setInterval(() => void this.renew(), interval).unref());
  }

  /** Says now that this process is there, and stores again what was given up in its absence. Never rejects. */
  renew(): Promise<void> {
    return (this.beating ??= inEmptyContext(() => this.beat()));
  }

  /** Like `renew`, but sees all that happened before the call. */
  async catchUp(): Promise<void> {
    await this.beating;
    await this.renew();
  }

  /** Whether the store should have this listener's record. */
  expects(listener: Listener): boolean {
    return this.holds(listener) && !this.removed.has(listener.record!);
  }

  /** From now on it holds only its lists, which its own last emits need. */
  leave(): void {
    this.hasLeft = true;
  }

  stop(): void {
    this.isStopped = true;
    clearInterval(this.timer);
  }

  /** Such an id tells this instance's subscriptions from others', even after it has dropped them. */
  newBroadcastId(): string {
    return this.ownPrefix + this.runtime.ids.next();
  }

  /** Whether an emit is to reach this subscription. */
  collects(record: SubscriptionRecord): boolean {
    const listener = this.listeners.get(record.id);
    if (record.id.startsWith(this.ownPrefix)) return listener !== undefined && !listener.isSpent;
    if (record.delivery === 'broadcast') return !this.sweeper.removeIfAbandoned(record);
    this.warnIfDormant(record);
    return listener !== undefined || !hasExpired(record, this.runtime.backend.now());
  }

  isDormant(record: SubscriptionRecord): boolean {
    return !this.listeners.get(record.id) && isDormant(record, this.runtime.backend.now(), this.dormantAfter);
  }

  private readonly holds = (listener: Listener): boolean =>
    listener.record !== undefined &&
    !listener.isSpent &&
    this.listeners.has(listener) &&
    !(listener.delivery === 'broadcast' ? this.hasLeft : this.isStopped);

  private warnIfDormant(record: SubscriptionRecord): void {
    if (!this.isDormant(record)) return;
    const hasStopped = hasExpired(record, this.runtime.backend.now());
    this.warnOnce(
      `${record.id} ${hasStopped}`,
      `Subscription ${quote(record.name)} of app ${quote(record.app)} is dormant: no process has held it since ` +
        `${new Date(record.seenAt).toISOString()}. It ${hasStopped ? 'no longer' : 'still'} collects events. ` +
        'Start its app, name it in "renamedFrom", or remove it.',
    );
  }

  private warnOnce(topic: string, message: string): void {
    if (this.warnedOf.has(topic)) return;
    this.warnedOf.add(topic);
    this.runtime.reporter.logger.warn(message);
  }

  private async beat(): Promise<void> {
    try {
      await this.confirm();
      for (const record of this.hasLeft ? [] : await this.sweeper.sweepIfDue()) {
        if (record.app === this.app) this.warnIfDormant(record);
      }
    } catch (error) {
      this.retirement.startOver();
      if (!this.isStopped) this.runtime.reporter.trouble('renew subscriptions', error);
    }
    this.beating = undefined;
  }

  private async confirm(): Promise<void> {
    const { subscriptions } = this.runtime.backend;
    const askedAt = performance.now();
    const held = this.listeners.all.filter(this.holds);
    const ids = held.length > 0 ? await subscriptions.touch(held.map(({ id }) => id)) : [];
    const holdsLists = held.some(({ record }) => isList(record!));
    const records = holdsLists ? await this.records.all() : ids.length > 0 ? await subscriptions.list({ ids }) : [];
    const stored = new Map(records.map((record) => [record.id, record]));
    const { isOverdue } = this;
    const lacksAny = held.some((listener) => !stored.has(listener.id) && this.holds(listener));
    const wipedAt = lacksAny ? await this.runtime.backend.lastWipe?.() : undefined;
    const wasWiped = wipedAt !== undefined && wipedAt > this.confirmedAt - WIPE_TIME;
    for (const listener of held) {
      if (!this.holds(listener)) continue;
      const record = stored.get(listener.id);
      if (record) this.follow(listener, record);
      else if (wasWiped || (isOverdue && (await this.wasGivenUp(listener.record!, records)))) {
        const restored = { ...listener.record!, seenAt: this.runtime.backend.now() };
        this.follow(listener, await subscriptions.put(restored, 'keep'));
      } else if (listener.delivery === 'broadcast') await this.listeners.drop(listener);
      else await this.noteRemoval(listener);
    }
    const watched = Math.min(askedAt - this.confirmedAt, this.interval);
    this.confirmedAt = askedAt;
    const own = held
      .filter(this.holds)
      .flatMap(({ id }) => stored.get(id) ?? [])
      .filter(isList);
    if (this.hasLeft || !(await this.retirement.look(own, this.records.lists, watched))) return;
    // Read again, so that what was reserved for a retired list is claimed now, and by its heirs.
    for (const record of await this.records.all()) {
      const listener = this.listeners.get(record.id);
      if (listener && this.holds(listener)) this.follow(listener, record);
    }
  }

  /** Whether a missing record was taken for abandoned. A retired list leaves its queue to another; unsubscribing does not. */
  private async wasGivenUp(record: SubscriptionRecord, held: readonly SubscriptionRecord[]): Promise<boolean> {
    if (record.delivery === 'broadcast') return true;
    const heirs = held.filter((other) => queuesOf(other).includes(record.queue));
    if (!record.once || heirs.length === 0) return heirs.length > 0;
    const [delivery] = await this.runtime.backend.jobs.get([onceDeliveryOf(record)]);
    return !delivery && heirs.some(({ generation }) => generation === record.generation);
  }

  private async noteRemoval(listener: Listener): Promise<void> {
    const { once, record, name } = listener;
    this.removed.add(record!);
    if (once) {
      // It has fired. Its delivery may still need this process, unless another has finished it.
      const { backend, ids } = this.runtime;
      const [delivery] = await backend.jobs.get([onceDeliveryOf(record!)]);
      if (delivery?.state === 'dead' && delivery.error?.code === 'NOT_LISTED') {
        // It fired for a version that is gone, and so called nobody.
        const anew = { ...record!, generation: ids.next(), seenAt: backend.now() };
        this.follow(listener, await backend.subscriptions.put(anew, 'keep'));
      } else if (delivery?.state !== 'waiting' && delivery?.state !== 'running') await this.listeners.drop(listener);
      return;
    }
    const message = `Subscription ${quote(name)} was removed by another process, and gets no more events until it is made again.`;
    this.warnOnce(record!.generation, message);
  }
}
