import type { Backend } from '../backends/contract/backend.js';
import type { SubscriptionRecord } from '../backends/contract/subscription-store.js';
import { overlap, relativesOf, termsOf } from './event-lists.js';
import { queuesOf } from './subscription-records.js';

/**
 * Deletes the lists that other versions of this process's handlers have left. After an outage every list looks unheld,
 * so only the time counts in which this process could say that it holds its own.
 */
export class Retirement {
  /** By list id: for how many ms this process has seen it unchanged. */
  private silences = new Map<string, { seenAt: number; length: number }>();

  /** `unknownLease` is for the lists of older formats. */
  constructor(
    private readonly backend: Backend,
    private readonly unknownLease: number,
  ) {}

  /** The other holders may have been cut off too. */
  startOver(): void {
    this.silences.clear();
  }

  /** `own` are the lists that this process holds, `watched` ms after its last look. Resolves to whether it retired one. */
  async look(
    own: readonly SubscriptionRecord[],
    held: readonly SubscriptionRecord[],
    watched: number,
  ): Promise<boolean> {
    const others = held.filter((list) => !own.some(({ id }) => id === list.id));
    const before = this.silences;
    this.silences = new Map();
    let hasRetired = false;
    for (const list of new Set(own.flatMap((record) => relativesOf(record, others)))) {
      const { id, seenAt } = list;
      const earlier = before.get(id);
      const length = earlier?.seenAt === seenAt ? earlier.length + watched : 0;
      this.silences.set(id, { seenAt, length });
      const lease = termsOf(list)?.lease ?? this.unknownLease;
      if (length < lease * 0.9 || this.backend.now() - seenAt <= lease) continue;
      await this.inheritQueues(list, own, held);
      // It stays if a holder has shown itself meanwhile.
      if (await this.backend.subscriptions.removeUnseen(id, seenAt)) hasRetired = true;
    }
    return hasRetired;
  }

  /** A queue that no record names would be swept away, and one that no heir works would keep its backlog from them. */
  private async inheritQueues(
    list: SubscriptionRecord,
    own: readonly SubscriptionRecord[],
    held: readonly SubscriptionRecord[],
  ): Promise<void> {
    const related = own.filter((record) => relativesOf(record, [list]).length > 0);
    const overlapping = related.filter((record) => overlap(record, list));
    const named = held.filter((other) => other !== list).flatMap(queuesOf);
    for (const [index, heir] of (overlapping.length > 0 ? overlapping : related.slice(0, 1)).entries()) {
      const worked = own.filter(({ name }) => name === heir.name).flatMap(queuesOf);
      const inherited = queuesOf(list).filter(
        (queue) => !worked.includes(queue) && (queue === list.queue || (index === 0 && !named.includes(queue))),
      );
      if (inherited.length > 0) await this.backend.subscriptions.put({ ...heir, inherited }, 'refresh');
    }
  }
}
