import { JOB_STATES } from '../backends/contract/job-store.js';
import type { SubscriptionRecord } from '../backends/contract/subscription-store.js';
import { LONGEST_TIMER, toMilliseconds } from '../foundation/duration.js';
import { quote } from '../foundation/options.js';
import type { Runtime } from '../jobs/runtime.js';
import { isQueueOfKind } from './identity.js';
import type { Listener, Listeners } from './listeners.js';
import type { DeemeOptions } from './options.js';
import { deleteSubscription, hasExpired, isDormant, queuesOf } from './subscription-records.js';

const SWEEP_EVERY = 60_000;

/** Keeps saying that this process holds its subscriptions, and clears up after processes that no longer do. */
export class Presence {
  readonly dormantAfter: number;
  private readonly warnedOf = new Set<string>();
  private timer: NodeJS.Timeout | undefined;
  private interval = Infinity;
  private shortestLife = Infinity;
  private confirmedAt = 0;
  private sweptAt = -Infinity;
  private beating: Promise<void> | undefined;
  private isStopped = false;

  /** `follow` has a listener work the queues of the record that is now stored for it. */
  constructor(
    private readonly runtime: Runtime,
    private readonly listeners: Listeners,
    private readonly app: string,
    private readonly follow: (listener: Listener, record: SubscriptionRecord) => void,
  ) {
    this.dormantAfter = toMilliseconds((runtime.options as DeemeOptions).dormantAfter ?? '10m');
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

  isDormant(record: SubscriptionRecord): boolean {
    return !this.listeners.get(record.id) && isDormant(record, this.runtime.backend.now(), this.dormantAfter);
  }

  warnIfDormant(record: SubscriptionRecord): void {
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
      if (performance.now() - this.sweptAt > SWEEP_EVERY && !this.isStopped) await this.sweep();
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
      else if (listener.delivery !== 'broadcast') this.warnOfRemoval(listener);
      else if (!mayBeForgotten) await this.listeners.drop(listener);
      else await subscriptions.put({ ...listener.record!, seenAt: this.runtime.backend.now() }, 'keep');
    }
    this.confirmedAt = askedAt;
  }

  private warnOfRemoval({ once, record, name }: Listener): void {
    if (once) return;
    const message = `Subscription ${quote(name)} was removed by another process, and gets no more events until it is made again.`;
    this.warnOnce(record!.generation, message);
  }

  /** Deletes the broadcast subscriptions of dead processes, and deliveries that raced with an unsubscribe. */
  private async sweep(): Promise<void> {
    const { backend } = this.runtime;
    this.sweptAt = performance.now();
    // Queues first: a subscription is stored before its first delivery, so a new one cannot look abandoned.
    const queues = await backend.jobs.queueNames(['waiting', 'running']);
    const records = await backend.subscriptions.listHeld();
    for (const record of records) {
      if (record.delivery !== 'broadcast') {
        if (record.app === this.app) this.warnIfDormant(record);
      } else if (hasExpired(record, backend.now())) await deleteSubscription(backend, record);
    }
    const inUse = new Set(records.flatMap(queuesOf));
    for (const queue of queues.filter((name) => !inUse.has(name))) {
      if (isQueueOfKind(queue, 'broadcast')) await backend.jobs.purge(queue, JOB_STATES);
    }
  }
}
