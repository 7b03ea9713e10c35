import type { Backend } from '../backends/contract/backend.js';
import { JOB_STATES } from '../backends/contract/job-store.js';
import type { SubscriptionRecord } from '../backends/contract/subscription-store.js';
import { isHeirOf, isList, relativesOf } from './event-lists.js';
import { idPrefixOf } from './identity.js';

export function hasExpired({ seenAt, expireAfter }: SubscriptionRecord, now: number): boolean {
  return expireAfter !== undefined && now - seenAt > expireAfter;
}

export function isDormant(record: SubscriptionRecord, now: number, dormantAfter: number): boolean {
  if (record.expireAfter === undefined || record.delivery === 'broadcast') return false;
  return now - record.seenAt > Math.min(dormantAfter, record.expireAfter);
}

export function queuesOf(record: SubscriptionRecord): string[] {
  return [...new Set([record.queue, ...record.inherited])];
}

/** A record with no events, which only tells other processes something. It is no subscription. */
export function markerOf(
  id: string,
  { app, name, queue, generation }: Pick<SubscriptionRecord, 'app' | 'name' | 'queue' | 'generation'>,
  now: number,
): SubscriptionRecord {
  const nothing = { events: [], routes: [], inherited: [], once: false };
  const times = { createdAt: now, seenAt: now };
  return { id, app, name, queue, generation, delivery: 'queued', target: { kind: 'listener' }, ...nothing, ...times };
}

export function isMarker({ events }: SubscriptionRecord): boolean {
  return events.length === 0;
}

/**
 * Deletes a subscription, with the lists that other versions have for it, and its waiting deliveries. Dead ones stay
 * until an operator removes them. `spares` keeps some of the other lists, and so the queues that they use.
 */
export async function deleteSubscription(
  backend: Backend,
  record: SubscriptionRecord,
  spares?: (list: SubscriptionRecord) => boolean,
): Promise<void> {
  const { subscriptions } = backend;
  const held = isList(record) ? await subscriptions.listHeld() : [];
  const queues = queuesOf(record);
  const others = relativesOf(record, held).filter(
    (list) => queues.includes(list.queue) && (list.name === record.name || isHeirOf(record, list)) && !spares?.(list),
  );
  const deleted = [record, ...others];
  await Promise.all(deleted.map(({ id, generation }) => subscriptions.remove(id, generation)));
  const inUse = held.filter((list) => !deleted.some(({ id }) => id === list.id)).flatMap(queuesOf);
  const unused = [...new Set(deleted.flatMap(queuesOf))].filter((queue) => !inUse.includes(queue));
  await deleteDeliveries(backend, record, unused);
}

export async function deleteDeliveries(
  backend: Backend,
  record: SubscriptionRecord,
  queues = queuesOf(record),
): Promise<void> {
  const isBroadcast = record.delivery === 'broadcast';
  const hasOwnQueue = record.target.kind === 'listener';
  for (const queue of queues) {
    const states = isBroadcast ? JOB_STATES.filter((state) => state !== 'running') : (['waiting'] as const);
    await backend.jobs.purge(queue, states, hasOwnQueue ? '' : idPrefixOf(record));
    if (hasOwnQueue) await backend.queues.forget(queue);
  }
}

/** Deletes a `once` that has fired. The lists of all versions have its generation, and go with it. */
export async function consumeOnce({ subscriptions }: Backend, record: SubscriptionRecord): Promise<void> {
  const { generation } = record;
  const lists = isList(record) ? await subscriptions.listHeld() : [record];
  await Promise.all(
    lists.filter((list) => list.generation === generation).map(({ id }) => subscriptions.remove(id, generation)),
  );
}
