import { setTimeout as sleep } from 'node:timers/promises';
import type { Backend } from '../backends/contract/backend.js';
import type { SubscriptionRecord } from '../backends/contract/subscription-store.js';
import {
  formerNamesOf,
  hasSibling,
  isHeirOf,
  isSameList,
  isStacked,
  overlap,
  relativesOf,
  termsOf,
  writeTerms,
} from './event-lists.js';
import type { HeldRecords } from './held-records.js';
import { isQueueOf, isQueueOfKind, onceDeliveryOf, subscriptionId } from './identity.js';
import { consumeOnce, markerOf, queuesOf } from './subscription-records.js';

/** The queues that the holder of `record` works: its own, and those of its handler's other lists. */
export function queuesOfHandler(record: SubscriptionRecord, held: readonly SubscriptionRecord[]): string[] {
  const names = [record.name, ...formerNamesOf(record)];
  const isOurs = (queue: string): boolean => names.some((name) => isQueueOf(queue, record.app, name));
  const ofRelatives = relativesOf(record, held).flatMap((relative) => {
    const queues = queuesOf(relative);
    // After the rollback of a merge, each former name goes back to its own queue.
    return isHeirOf(relative, record) && queues.some(isOurs) ? queues.filter(isOurs) : queues;
  });
  return [...new Set([...queuesOf(record), ...ofRelatives])];
}

/** Stores a list on the queue that its subscription has in other versions, so that each key keeps its order. */
export class Enrolment {
  /** By list id: the queue that this process chose. Two of its listeners never choose the same. */
  private readonly chosen = new Map<string, string>();

  constructor(
    private readonly backend: Backend,
    private readonly records: HeldRecords,
    private readonly isHeldHere: (id: string) => boolean,
  ) {}

  /** `given` is the record that it would have in an empty store. Resolves to what is stored. It deletes no other list. */
  async enrol(given: SubscriptionRecord, held: readonly SubscriptionRecord[]): Promise<SubscriptionRecord> {
    const { subscriptions } = this.backend;
    let fresh = formerNamesOf(given).length > 0 ? await this.closingBacklog(given) : given;
    if (fresh.once) fresh = { ...fresh, inherited: await this.queuesOfFired(fresh) };
    const placed = this.place(fresh, fresh.once ? await this.withoutFired(fresh, held) : held);
    if (placed) return subscriptions.put(placed, 'refresh');

    // Versions that boot together see no list of each other's, so they agree on a queue through a ticket. Whoever
    // comes after the ticket's removal finds the list of the one who removed it.
    const firstName = formerNamesOf(fresh)[0] ?? fresh.name;
    const id = subscriptionId(
      'ticket',
      fresh.app,
      firstName,
      fresh.once,
      (fresh.once || isStacked(fresh)) && fresh.events,
    );
    const { queue, generation } = await subscriptions.put(markerOf(id, fresh, this.backend.now()), 'keep');
    const inherited = queue === fresh.queue ? fresh.inherited : [queue];
    const record = this.place(fresh, await this.records.all()) ?? { ...fresh, queue, generation, inherited };
    const stored = await subscriptions.put({ ...record, seenAt: this.backend.now() }, 'refresh');
    // One that stays is used and removed by the next who needs it.
    await subscriptions.remove(id, generation).catch(() => undefined);
    return stored;
  }

  /** Undefined if no stored list has a queue for it. */
  private place(fresh: SubscriptionRecord, held: readonly SubscriptionRecord[]): SubscriptionRecord | undefined {
    const own = held.find(({ id }) => id === fresh.id);
    const relatives = relativesOf(fresh, held);
    const queue = own?.queue ?? this.freeQueue(fresh, held);
    if (queue === undefined) return undefined;
    this.chosen.set(fresh.id, queue);
    const alike = relatives.filter((relative) => relative.queue === queue);
    // Which of several decorators takes another list's queue is settled when that list is retired.
    const inherited = isStacked(fresh)
      ? alike.flatMap(queuesOf)
      : queuesOfHandler({ ...fresh, queue }, held).filter((each) => each !== queue || relatives.length > 0);
    // All lists of a `once` give an emit the same delivery, so it fires once.
    const generation = (fresh.once ? (own ?? alike[0]) : undefined)?.generation ?? fresh.generation;
    return { ...fresh, queue, inherited, generation, extras: this.termsBeside(own, fresh) };
  }

  private freeQueue(fresh: SubscriptionRecord, held: readonly SubscriptionRecord[]): string | undefined {
    for (const id of this.chosen.keys()) if (!this.isHeldHere(id)) this.chosen.delete(id);
    const taken = [
      ...held.filter((other) => other.app === fresh.app && hasSibling(fresh, other)).map(({ queue }) => queue),
      ...[...this.chosen].flatMap(([id, queue]) => (id === fresh.id ? [] : queue)),
    ];
    const relatives = relativesOf(fresh, held);
    const fitting = [
      ...relatives.filter(({ events }) => isSameList(events, fresh.events)),
      ...relatives.filter((other) => overlap(fresh, other)),
      ...(isStacked(fresh) ? [] : relatives),
    ];
    const worked = queuesOfHandler(fresh, held);
    return [...fitting.map(({ queue }) => queue), ...fitting.flatMap(queuesOf)].find(
      (queue) => worked.includes(queue) && !taken.includes(queue),
    );
  }

  /** A replica with the same list and a longer lease says less often that it is there. */
  private termsBeside(own: SubscriptionRecord | undefined, fresh: SubscriptionRecord): string | undefined {
    const [theirs, ours] = [own && termsOf(own)?.lease, termsOf(fresh)!];
    const isHeld = theirs !== undefined && this.backend.now() - own!.seenAt < theirs;
    return isHeld && theirs > ours.lease ? writeTerms({ ...ours, lease: theirs }) : fresh.extras;
  }

  private async closingBacklog(heir: SubscriptionRecord): Promise<SubscriptionRecord> {
    const extras = writeTerms({ ...termsOf(heir)!, backlogUntil: this.backend.now() });
    // Times are whole ms, and an emit that follows the subscribe must have a later one.
    await sleep(2);
    return { ...heir, extras };
  }

  /** A `once` is deleted when it fires, and its delivery may wait in the queue of another version's list. */
  private async queuesOfFired({ app, name, queue }: SubscriptionRecord): Promise<string[]> {
    const unfinished = await this.backend.jobs.queueNames(['waiting', 'running']);
    return unfinished.filter((each) => each !== queue && isQueueOfKind(each, 'once') && isQueueOf(each, app, name));
  }

  /** A `once` that has fired, and whose deletion failed, would swallow the one that is made now. */
  private async withoutFired(
    fresh: SubscriptionRecord,
    held: readonly SubscriptionRecord[],
  ): Promise<readonly SubscriptionRecord[]> {
    const lists = [...held.filter(({ id }) => id === fresh.id), ...relativesOf(fresh, held)];
    if (lists.length === 0) return held;
    const deliveries = await this.backend.jobs.get(lists.map(onceDeliveryOf));
    const fired = lists.filter((_, index) => deliveries[index]);
    for (const list of fired) await consumeOnce(this.backend, list);
    return held.filter((record) => !fired.includes(record));
  }
}
