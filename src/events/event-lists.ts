import type { SubscriptionRecord } from '../backends/contract/subscription-store.js';
import { readExtras } from '../jobs/extras.js';
import { selects } from './event-names.js';

/*
 * While versions of an app mix, one handler has several lists of events. Each list is a record of its own, and the
 * lists of one subscription share its queue. docs/architecture.md tells their life.
 */

/** What a list's holder tells the other versions. It is kept in the record's `extras`. */
export interface ListTerms {
  /** The list may be retired once no process has held it for this many ms. */
  readonly lease: number;
  /** The lists of the other decorators on the same method. */
  readonly siblings?: readonly (readonly string[])[] | undefined;
  readonly renamedFrom?: readonly string[] | undefined;
  /** Beside `renamedFrom`: what the former names had collected by then is this list's, whatever the event. */
  readonly backlogUntil?: number | undefined;
}

const parsed = new WeakMap<SubscriptionRecord, { list?: ListTerms }>();

export function writeTerms({ siblings, renamedFrom, ...rest }: ListTerms): string {
  const unlessEmpty = <T>(items?: readonly T[]): typeof items => (items?.length ? items : undefined);
  return JSON.stringify({ list: { ...rest, siblings: unlessEmpty(siblings), renamedFrom: unlessEmpty(renamedFrom) } });
}

/** Undefined for a record of stored format 1 or 2. */
export function termsOf(record: SubscriptionRecord): ListTerms | undefined {
  if (!parsed.has(record)) parsed.set(record, readExtras(record.extras) as { list?: ListTerms });
  return parsed.get(record)!.list;
}

export function formerNamesOf(record: SubscriptionRecord): readonly string[] {
  return termsOf(record)?.renamedFrom ?? [];
}

/** A direct or queued subscription of a function: no binding, broadcast or marker. */
export function isList({ target, delivery, events }: SubscriptionRecord): boolean {
  return target.kind === 'listener' && delivery !== 'broadcast' && events.length > 0;
}

export function overlap(a: SubscriptionRecord, b: SubscriptionRecord): boolean {
  return a.events.some((event) => selects(b.events, event)) || b.events.some((event) => selects(a.events, event));
}

export function isStacked(record: SubscriptionRecord): boolean {
  return termsOf(record)?.siblings !== undefined;
}

export function isSameList(a: readonly string[], b: readonly string[]): boolean {
  return a.join('\n') === b.join('\n');
}

/** Whether `record` has `other` as another decorator on its method. */
export function hasSibling(record: SubscriptionRecord, other: SubscriptionRecord): boolean {
  return (
    record.name === other.name &&
    (termsOf(record)?.siblings?.some((events) => isSameList(events, other.events)) ?? false)
  );
}

/** One of several decorators takes over only the lists that it overlaps. */
export function isHeirOf(heir: SubscriptionRecord, former: SubscriptionRecord): boolean {
  return formerNamesOf(heir).includes(former.name) && (!isStacked(heir) || overlap(heir, former));
}

export function haveOneHandler(a: SubscriptionRecord, b: SubscriptionRecord): boolean {
  if (a.app !== b.app || a.once !== b.once || !isList(a) || !isList(b)) return false;
  // A `once` that waits for something else is another one, and must not end with this.
  if (a.once && a.name === b.name) return a.generation === b.generation || overlap(a, b);
  return a.name === b.name || a.queue === b.queue || isHeirOf(a, b) || isHeirOf(b, a);
}

/** The lists that other versions have for the handler of `record`, oldest first. */
export function relativesOf(record: SubscriptionRecord, held: readonly SubscriptionRecord[]): SubscriptionRecord[] {
  return held.filter((other) => other.id !== record.id && haveOneHandler(record, other) && !hasSibling(record, other));
}

/** Older formats kept one version's lists alone, so theirs are stacked decorators if their queues differ. */
function areSiblings(a: SubscriptionRecord, b: SubscriptionRecord): boolean {
  return hasSibling(a, b) || hasSibling(b, a) || (!termsOf(a) && !termsOf(b) && a.name === b.name);
}

/**
 * Of the subscriptions that match an emit, oldest first, those that get it: one list for each, however many versions
 * have one. Those that this process prefers are all chosen. Then former names, since several may have one heir. Then the oldest.
 */
export function withoutRepeats(
  matching: readonly SubscriptionRecord[],
  isPreferred: (record: SubscriptionRecord) => boolean,
): readonly SubscriptionRecord[] {
  const lists = matching.filter(isList);
  if (lists.length < 2) return matching;
  const turnOf = (list: SubscriptionRecord): number =>
    isPreferred(list) ? 0 : lists.some((other) => other.app === list.app && isHeirOf(list, other)) ? 2 : 1;
  const standsFor = (chosen: SubscriptionRecord, list: SubscriptionRecord): boolean =>
    haveOneHandler(chosen, list) &&
    (chosen.queue === list.queue || !lists.some((other) => other.queue === chosen.queue && areSiblings(other, list)));
  const chosen: SubscriptionRecord[] = [];
  for (const [list, turn] of lists.map((each) => [each, turnOf(each)] as const).sort((a, b) => a[1] - b[1])) {
    if (turn === 0 || !chosen.some((each) => standsFor(each, list))) chosen.push(list);
  }
  return chosen.length === lists.length ? matching : matching.filter((each) => !isList(each) || chosen.includes(each));
}
