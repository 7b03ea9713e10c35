import type { Backend } from '../backends/contract/backend.js';
import type { SubscriptionRecord } from '../backends/contract/subscription-store.js';
import { Batcher } from '../foundation/batcher.js';
import { isList } from './event-lists.js';

/** Reads stored subscriptions for many callers at once. No answer is older than its call. */
export class HeldRecords {
  /** This app's lists, as the latest `all` saw them. */
  lists: readonly SubscriptionRecord[] = [];
  private readonly wholeReads: Batcher<void, SubscriptionRecord[]>;
  private readonly singleReads: Batcher<string, SubscriptionRecord | undefined>;

  constructor(backend: Backend, app: string) {
    const readAll = async (calls: void[]): Promise<SubscriptionRecord[][]> => {
      const held = await backend.subscriptions.listHeld();
      this.lists = held.filter((record) => record.app === app && isList(record));
      return calls.map(() => held);
    };
    const readSome = async (ids: string[]): Promise<(SubscriptionRecord | undefined)[]> => {
      const byId = new Map(
        (await backend.subscriptions.list({ ids: [...new Set(ids)] })).map((record) => [record.id, record]),
      );
      return ids.map((id) => byId.get(id));
    };
    this.wholeReads = new Batcher(readAll, { parallel: 1, maxItems: Infinity });
    this.singleReads = new Batcher(readSome, { parallel: 2, maxItems: 5000 });
  }

  /** The subscriptions of all apps that need a holder, oldest first. */
  all(): Promise<SubscriptionRecord[]> {
    return this.wholeReads.submit();
  }

  byId(id: string): Promise<SubscriptionRecord | undefined> {
    return this.singleReads.submit(id);
  }
}
