import type { SubscriptionRecord, SubscriptionStore } from '../contract/subscription-store.js';
import type { TransactionHandle } from '../contract/transaction-handle.js';
import type { MemoryClock } from './memory-clock.js';
import { type MemoryTransaction, WriteConflict } from './memory-transaction.js';

type Staged = { readonly before: SubscriptionRecord | undefined; after: SubscriptionRecord | undefined };

export class MemorySubscriptionStore implements SubscriptionStore {
  revision = 0;
  /** Their `seenAt` is on the unskipped clock. */
  private readonly records = new Map<string, SubscriptionRecord>();
  private readonly idsByRoute = new Map<string, Set<string>>();

  constructor(private readonly clock: MemoryClock) {}

  async put(
    record: SubscriptionRecord,
    ifExists: 'keep' | 'refresh',
    transaction?: TransactionHandle,
  ): Promise<SubscriptionRecord> {
    const stored = this.records.get(record.id);
    const given = { ...record, seenAt: record.seenAt - this.clock.skipped };
    if (transaction) return (this.stage(transaction, record.id).after ??= given);
    if (!stored) this.write(given);
    else if (ifExists === 'refresh') {
      const { generation, queue, createdAt } = stored;
      const inherited = [...new Set([...stored.inherited, ...record.inherited])];
      this.erase(stored);
      this.write({ ...given, generation, queue, createdAt, inherited });
    }
    return this.read([record.id])[0]!;
  }

  async find(routes: readonly string[]): Promise<SubscriptionRecord[]> {
    return this.read(routes.flatMap((route) => [...(this.idsByRoute.get(route) ?? [])]));
  }

  async list({ app, ids }: { app?: string; ids?: readonly string[] } = {}): Promise<SubscriptionRecord[]> {
    return this.read(ids ?? this.records.keys()).filter((record) => app === undefined || record.app === app);
  }

  async listHeld(): Promise<SubscriptionRecord[]> {
    return this.read(this.records.keys()).filter((record) => record.expireAfter !== undefined);
  }

  async touch(ids: readonly string[]): Promise<string[]> {
    const existing = ids.filter((id) => this.records.has(id));
    for (const id of existing) this.write({ ...this.records.get(id)!, seenAt: this.clock.unskipped() });
    return existing;
  }

  async remove(id: string, generation: string, transaction?: TransactionHandle): Promise<boolean> {
    const staged = transaction && this.stage(transaction, id);
    const stored = staged ? staged.after : this.records.get(id);
    if (stored?.generation !== generation) return false;
    if (staged) staged.after = undefined;
    else this.erase(stored);
    return true;
  }

  async removeUnseen(id: string, seenAt: number): Promise<boolean> {
    const [stored] = this.read([id]);
    return stored?.seenAt === seenAt && this.remove(id, stored.generation);
  }

  private stage(transaction: TransactionHandle, id: string): Staged {
    const { changes } = (transaction as MemoryTransaction).writesOf(this, () => {
      const changes = new Map<string, Staged>();
      const verify = (): void => {
        for (const [id, { before }] of changes) if (this.records.get(id) !== before) throw new WriteConflict();
      };
      const apply = (): void => {
        for (const { before, after } of changes.values()) {
          if (before) this.erase(before);
          if (after) this.write(after);
        }
      };
      return { changes, verify, apply };
    });
    if (!changes.has(id)) changes.set(id, { before: this.records.get(id), after: this.records.get(id) });
    return changes.get(id)!;
  }

  private read(ids: Iterable<string>): SubscriptionRecord[] {
    return [...new Set(ids)]
      .flatMap((id) => this.records.get(id) ?? [])
      .map((record) => ({ ...record, seenAt: record.seenAt + this.clock.skipped }))
      .sort((a, b) => a.createdAt - b.createdAt);
  }

  private write(record: SubscriptionRecord): void {
    this.revision++;
    this.records.set(record.id, record);
    for (const route of record.routes) {
      this.idsByRoute.set(route, (this.idsByRoute.get(route) ?? new Set<string>()).add(record.id));
    }
  }

  private erase(record: SubscriptionRecord): void {
    this.revision++;
    this.records.delete(record.id);
    for (const route of record.routes) {
      const ids = this.idsByRoute.get(route);
      ids?.delete(record.id);
      if (ids?.size === 0) this.idsByRoute.delete(route);
    }
  }
}
