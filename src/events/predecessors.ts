import type { SubscriptionRecord } from '../backends/contract/subscription-store.js';
import { selects } from './event-names.js';

function isSame(a: readonly string[], b: readonly string[]): boolean {
  return a.length === b.length && a.every((event, index) => event === b[index]);
}

function overlaps(a: readonly string[], b: readonly string[]): boolean {
  return a.some((event) => selects(b, event)) || b.some((event) => selects(a, event));
}

/**
 * The stored subscriptions whose backlog `record` takes over: those of its former names, and its own from before its
 * list of events changed. `siblings` are the events of the other decorators on the same method.
 */
export function predecessorsOf(
  record: SubscriptionRecord,
  formerNames: readonly string[],
  siblings: readonly (readonly string[])[],
  held: readonly SubscriptionRecord[],
): SubscriptionRecord[] {
  return held.filter((other) => {
    if (other.app !== record.app || other.id === record.id || other.once !== record.once) return false;
    if (other.delivery === 'broadcast' || siblings.some((events) => isSame(events, other.events))) return false;
    const wasRenamed = formerNames.includes(other.name);
    if (wasRenamed && siblings.length === 0) return true;
    return (wasRenamed || other.name === record.name) && overlaps(record.events, other.events);
  });
}
