import type { Backend } from '../backends/contract/backend.js';
import { JOB_STATES } from '../backends/contract/job-store.js';
import type { SubscriptionRecord } from '../backends/contract/subscription-store.js';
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

/** Deletes a subscription and its waiting deliveries. Dead ones stay until an operator removes them. */
export async function deleteSubscription(backend: Backend, record: SubscriptionRecord): Promise<void> {
  await backend.subscriptions.remove(record.id, record.generation);
  await deleteDeliveries(backend, record);
}

export async function deleteDeliveries(backend: Backend, record: SubscriptionRecord): Promise<void> {
  const isBroadcast = record.delivery === 'broadcast';
  const hasOwnQueue = record.target.kind === 'listener';
  for (const queue of queuesOf(record)) {
    const states = isBroadcast ? JOB_STATES.filter((state) => state !== 'running') : (['waiting'] as const);
    await backend.jobs.purge(queue, states, hasOwnQueue ? '' : idPrefixOf(record));
    if (hasOwnQueue) await backend.queues.forget(queue);
  }
}
