import type { SubscriptionRecord } from '../backends/contract/subscription-store.js';
import { LONGEST_TIMER, toMilliseconds } from '../foundation/duration.js';
import { quote } from '../foundation/options.js';
import type { Runtime } from '../jobs/runtime.js';
import { onceDeliveryOf } from './identity.js';
import type { Listener, Listeners } from './listeners.js';
import type { DeemeOptions } from './options.js';
import { hasExpired, isDormant } from './subscription-records.js';
import { Sweeper } from './sweeper.js';

/** Keeps saying that this process holds its subscriptions, and knows which of the others' are still held. */
export class Presence {
  readonly dormantAfter: number;
  private readonly warnedOf = new Set<string>();
  private timer: NodeJS.Timeout | undefined;
  private interval = Infinity;
  private shortestLife = Infinity;
  private confirmedAt = 0;

  private beating: Promise<void> | undefined;
  isStopped = false;
  private readonly ownPrefix: string;
  private readonly sweeper: Sweeper;

  /** `follow` has a listener work the queues of the record that is now stored for it. */
  constructor(
    private readonly runtime: Runtime,
    private readonly listeners: Listeners,
    private readonly app: string,
    private readonly follow: (listener: Listener, record: SubscriptionRecord) => void,
  ) {
    this.dormantAfter = toMilliseconds((runtime.options as DeemeOptions).dormantAfter ?? '10m');
    this.ownPrefix = `${runtime.ids.next()}.`;
    this.sweeper = new Sweeper(runtime);
  }

  /** If so, the store may have lost our broadcast subscriptions although nobody unsubscribed them. */
  get mayBeForgotten(): boolean {
    return this.isStopped || performance.now() - this.confirmedAt > this.shortestLife;
  }

  /** Beats three times within `life`, so that one beat may fail. */
  keepAlive(life: number): void {
    if (!this.timer) this.confirmedAt = performance.now();
    this.shortestLife = Math.min(this.shortestLife, life);
    const interval = Math.min(Math.min(life, this.dormantAfter, this.runtime.defaults.lease) / 3, LONGEST_TIMER);
    if (this.isStopped || interval >= this.interval) return;
    this.interval = interval;
    clearInterval(this.timer);
    this.timer = setInterval(() => void (this.beating ??= this.beat()), interval).unref();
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
      for (const record of this.isStopped ? [] : await this.sweeper.sweepIfDue()) {
        if (record.app === this.app) this.warnIfDormant(record);
      }
    } catch (error) {
      if (!this.isStopped) this.runtime.reporter.trouble('renew subscriptions', error);
    }
    this.beating = undefined;
  }

  private async confirm(): Promise<void> {
    const { subscriptions } = this.runtime.backend;
    const askedAt = performance.now();
    const held = this.listeners.all.filter((listener) => listener.record && !listener.isSpent);
    const ids = held.length > 0 ? await subscriptions.touch(held.map(({ id }) => id)) : [];
    const stored = new Map(
      (ids.length > 0 ? await subscriptions.list({ ids }) : []).map((record) => [record.id, record]),
    );
    const { mayBeForgotten } = this;
    for (const listener of held) {
      if (this.isStopped || !this.listeners.has(listener) || listener.isSpent) continue;
      const record = stored.get(listener.id);
      if (record) this.follow(listener, record);
      else if (listener.delivery !== 'broadcast') await this.noteRemoval(listener);
      else if (!mayBeForgotten) await this.listeners.drop(listener);
      else await subscriptions.put({ ...listener.record!, seenAt: this.runtime.backend.now() }, 'keep');
    }
    this.confirmedAt = askedAt;
  }

  private async noteRemoval(listener: Listener): Promise<void> {
    const { once, record, name } = listener;
    if (once) {
      // It has fired. Its delivery may still need this process, unless another has finished it.
      const [delivery] = await this.runtime.backend.jobs.get([onceDeliveryOf(record!)]);
      if (delivery?.state !== 'waiting' && delivery?.state !== 'running') await this.listeners.drop(listener);
      return;
    }
    const message = `Subscription ${quote(name)} was removed by another process, and gets no more events until it is made again.`;
    this.warnOnce(record!.generation, message);
  }
}
