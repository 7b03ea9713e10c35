import { JOB_STATES } from '../backends/contract/job-store.js';
import type { SubscriptionRecord } from '../backends/contract/subscription-store.js';
import type { Runtime } from '../jobs/runtime.js';
import { isQueueOfKind } from './identity.js';
import { deleteDeliveries, hasExpired, queuesOf } from './subscription-records.js';

const SWEEP_EVERY = 60_000;

/** No second look is needed at a broadcast subscription that expired this long ago. */
const LONG_GONE = 3_600_000;

/** Clears up after dead processes, and after emits that raced with an unsubscribe. It looks twice before it deletes. */
export class Sweeper {
  /** Expired broadcast subscriptions, with when this process first saw them so. */
  private readonly silent = new Map<string, { seenAt: number; noticedAt: number; isBeingRemoved?: true }>();
  private orphans = new Set<string>();
  private sweptAt = -Infinity;

  constructor(private readonly runtime: Runtime) {}

  /** After an outage every broadcast subscription has expired, so its holder gets one more life to show itself. */
  removeIfAbandoned(record: SubscriptionRecord): boolean {
    const { backend, calls } = this.runtime;
    const { id, seenAt, expireAfter = 0 } = record;
    if (!hasExpired(record, backend.now())) {
      this.silent.delete(id);
      return false;
    }
    if (this.silent.get(id)?.seenAt !== seenAt) this.silent.set(id, { seenAt, noticedAt: performance.now() });
    const sighting = this.silent.get(id)!;
    const isAbandoned =
      performance.now() - sighting.noticedAt > expireAfter || hasExpired(record, backend.now() - LONG_GONE);
    if (!isAbandoned || sighting.isBeingRemoved) return isAbandoned;
    sighting.isBeingRemoved = true;
    const remove = async (): Promise<void> => {
      if (await backend.subscriptions.removeUnseen(id, seenAt)) await deleteDeliveries(backend, record);
    };
    const forget = (): void => void this.silent.delete(id);
    void calls.track(remove().then(forget, forget));
    return true;
  }

  /** Resolves to the subscriptions that need a holder, if it looked. */
  async sweepIfDue(): Promise<SubscriptionRecord[]> {
    if (performance.now() - this.sweptAt < SWEEP_EVERY) return [];
    this.sweptAt = performance.now();
    const { jobs, subscriptions } = this.runtime.backend;
    // Queues first: a subscription is stored before its first delivery, so a new one cannot look orphaned.
    const queues = await jobs.queueNames(JOB_STATES);
    const records = await subscriptions.listHeld();
    for (const record of records) if (record.delivery === 'broadcast') this.removeIfAbandoned(record);
    const stored = new Set(records.map(({ id }) => id));
    for (const id of this.silent.keys()) if (!stored.has(id)) this.silent.delete(id);

    const inUse = new Set(records.flatMap(queuesOf));
    const unused = queues.filter((queue) => !inUse.has(queue));
    for (const queue of unused.filter((name) => this.orphans.has(name))) {
      if (isQueueOfKind(queue, 'broadcast')) await jobs.purge(queue, JOB_STATES);
      else if (isQueueOfKind(queue, 'event')) await jobs.purge(queue, ['waiting']);
    }
    this.orphans = new Set(unused);
    return records;
  }
}
