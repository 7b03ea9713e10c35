import type { TransactionHandle } from './transaction-handle.js';

/** What a subscription calls. */
export type Target =
  /** A function that processes of the app hold, under the subscription's name. */
  | { readonly kind: 'listener' }
  /** A named handler of the app. `data` is encoded. */
  | { readonly kind: 'handler'; readonly data?: string }
  | { readonly kind: 'portable'; readonly source: string; readonly signature: string };

export interface SubscriptionRecord {
  readonly id: string;
  /** Differs each time that a subscription with this id is made anew. */
  readonly generation: string;
  readonly app: string;
  readonly name: string;
  /** Names and patterns. A record with none is a marker, which no emit finds. */
  readonly events: readonly string[];
  /** The keys under which `find` returns it. */
  readonly routes: readonly string[];
  readonly delivery: 'direct' | 'queued' | 'broadcast';
  readonly once: boolean;
  readonly target: Target;
  /** Where its deliveries go. */
  readonly queue: string;
  /** Queues that it took over from former names and lists. */
  readonly inherited: readonly string[];
  /** The options that a binding gives its deliveries, or what a holder tells other versions. Stores never parse it. */
  readonly extras?: string;
  /** Epoch milliseconds, with a fraction that orders subscriptions made within one. */
  readonly createdAt: number;
  /** When a process last said that it holds the subscription. */
  readonly seenAt: number;
  /** It stops collecting this long after `seenAt`. Absent on bindings, which need no holder. */
  readonly expireAfter?: number;
}

export interface SubscriptionStore {
  /**
   * A number that changes with every write. Only a store that knows it without a round trip has one; emits then
   * reuse their last `find`.
   */
  readonly revision?: number;

  /**
   * Atomically stores a subscription, and returns what is stored. If the id exists, 'keep' changes nothing, and
   * 'refresh' replaces all but `generation`, `queue` and `createdAt`, and adds to `inherited`. Only 'keep'
   * is used in a transaction.
   */
  put(
    record: SubscriptionRecord,
    ifExists: 'keep' | 'refresh',
    transaction?: TransactionHandle,
  ): Promise<SubscriptionRecord>;

  /** Those with any of these routes. It sees every `put` and `remove` that was acknowledged before the call. */
  find(routes: readonly string[]): Promise<SubscriptionRecord[]>;

  /** Those that match all the given fields, oldest first. */
  list(filter?: { readonly app?: string; readonly ids?: readonly string[] }): Promise<SubscriptionRecord[]>;

  /** Those with an `expireAfter`, oldest first. There are few of them, however many bindings exist. */
  listHeld(): Promise<SubscriptionRecord[]>;

  /** Sets `seenAt` to the store's time, and returns the ids that exist. */
  touch(ids: readonly string[]): Promise<string[]>;

  /** Removes the subscription if it still is of that generation. */
  remove(id: string, generation: string, transaction?: TransactionHandle): Promise<boolean>;

  /** Removes the subscription if its `seenAt` still is this. */
  removeUnseen(id: string, seenAt: number): Promise<boolean>;
}
