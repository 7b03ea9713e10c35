import { createHash } from 'node:crypto';
import type { JobRef } from '../backends/contract/job-store.js';
import type { SubscriptionRecord } from '../backends/contract/subscription-store.js';
import { EVENT_QUEUE_PREFIX } from '../jobs/queue-names.js';

/** Stored ids and queue names are made here and nowhere else. Changing one changes the stored format. */
export function subscriptionId(...parts: unknown[]): string {
  return createHash('sha256').update(JSON.stringify(parts)).digest('hex').slice(0, 24);
}

type QueueKind = 'event' | 'once' | 'broadcast' | 'handler' | 'portable';

export function queueName(kind: QueueKind, ...parts: string[]): string {
  const escaped = parts.map((part) => part.replace(/[%/]/g, encodeURIComponent));
  return `${EVENT_QUEUE_PREFIX}${kind}:${escaped.join('/')}`;
}

export function isQueueOfKind(queue: string, kind: QueueKind): boolean {
  return queue.startsWith(`${EVENT_QUEUE_PREFIX}${kind}:`);
}

/** Whether the queue was made for the subscription of that name. Its heirs use it too. */
export function isQueueOf(queue: string, app: string, name: string): boolean {
  return queue.startsWith(queueName('event', app, name, '')) || queue.startsWith(queueName('once', app, name, ''));
}

/** Bindings share their handler's queue, so there each has ids and keys of its own. So has each life of a `once`. */
export function idPrefixOf(record: SubscriptionRecord): string {
  return record.once || record.target.kind !== 'listener' ? `${record.generation}:` : '';
}

/** All emits give a `once` the same delivery, so the store lets one of them through, and that one is durable. */
export function onceDeliveryOf(record: SubscriptionRecord): JobRef {
  return { queue: record.queue, id: `${idPrefixOf(record)}once` };
}

/** What the signature of a portable subscription covers, beside its source. */
export function purposeOf(events: readonly string[]): string {
  return `event ${events.map((event) => JSON.stringify(event)).join(', ')}`;
}
