import type { mongo } from 'mongoose';
import type { SubscriptionRecord, SubscriptionStore } from '../contract/subscription-store.js';
import type { TransactionHandle } from '../contract/transaction-handle.js';
import { bySparseIndex } from './stable-api.js';
import { type StoredFormat, type SubscriptionRow, SUBSCRIPTIONS } from './stored-format.js';

const BATCH_SIZE = 10_000;

function toRecord({ _id, seenAt, handler, ...fields }: SubscriptionRow): SubscriptionRecord {
  return { ...fields, id: _id, name: handler ?? fields.name, seenAt: seenAt.getTime() };
}

function toRecords(rows: readonly SubscriptionRow[]): SubscriptionRecord[] {
  return rows.map(toRecord).sort((a, b) => a.createdAt - b.createdAt);
}

export class MongoSubscriptionStore implements SubscriptionStore {
  constructor(private readonly format: StoredFormat) {}

  async put(
    record: SubscriptionRecord,
    ifExists: 'keep' | 'refresh',
    transaction?: TransactionHandle,
  ): Promise<SubscriptionRecord> {
    const { id, generation, queue, createdAt, inherited, seenAt, ...rest } = record;
    const lasting = { generation, queue, createdAt };
    const replaceable = { ...rest, ...this.aliasOf(record), seenAt: new Date(seenAt) };
    const update =
      ifExists === 'keep'
        ? { $setOnInsert: { ...lasting, ...replaceable, inherited } }
        : { $setOnInsert: lasting, $set: replaceable, $addToSet: { inherited: { $each: [...inherited] } } };
    const options = { upsert: true, returnDocument: 'after', session: transaction?.session } as const;
    return toRecord((await this.format.subscriptions.findOneAndUpdate({ _id: id }, update, options))!);
  }

  async find(routes: readonly string[]): Promise<SubscriptionRecord[]> {
    const filter = { routes: { $in: [...routes] } };
    const cursor = await this.format.link.findOnce<SubscriptionRow>({
      find: SUBSCRIPTIONS,
      filter,
      batchSize: BATCH_SIZE,
    });
    if (cursor.id === 0) return toRecords(cursor.firstBatch);
    // The rest could be fetched only in the driver's implicit session, which has ended.
    const id = typeof cursor.id === 'number' ? BigInt(cursor.id) : cursor.id;
    const killCursors = { killCursors: SUBSCRIPTIONS, cursors: [id] };
    await this.format.link.db.command(killCursors, { readPreference: 'primary' }).catch(() => undefined);
    return this.read(filter);
  }

  async list({ app, ids }: { app?: string; ids?: readonly string[] } = {}): Promise<SubscriptionRecord[]> {
    return this.read({ ...(app !== undefined && { app }), ...(ids && { _id: { $in: ids } }) });
  }

  async listHeld(): Promise<SubscriptionRecord[]> {
    return this.read({ expireAfter: { $gte: 0 } }, bySparseIndex(this.format.link));
  }

  async touch(ids: readonly string[]): Promise<string[]> {
    const filter = { _id: { $in: ids } };
    const { matchedCount } = await this.format.subscriptions.updateMany(filter, { $currentDate: { seenAt: true } });
    if (matchedCount === ids.length) return [...ids];
    const options = { projection: { _id: 1 }, batchSize: BATCH_SIZE };
    return (await this.format.subscriptions.find(filter, options).toArray()).map(({ _id }) => _id);
  }

  async remove(id: string, generation: string, transaction?: TransactionHandle): Promise<boolean> {
    const options = { session: transaction?.session };
    return (await this.format.subscriptions.deleteOne({ _id: id, generation }, options)).deletedCount > 0;
  }

  async removeUnseen(id: string, seenAt: number): Promise<boolean> {
    return (await this.format.subscriptions.deleteOne({ _id: id, seenAt: new Date(seenAt) })).deletedCount > 0;
  }

  /** An emitter of an older format delivers once to two lists on one queue only if their names differ. */
  private aliasOf({ id, name, inherited, seenAt }: SubscriptionRecord): { name: string; handler: string } | undefined {
    const isNeeded = inherited.length > 0 && this.format.isUpgradePending(seenAt);
    return isNeeded ? { name: `${name} #${id.slice(0, 6)}`, handler: name } : undefined;
  }

  private async read(
    filter: mongo.Filter<SubscriptionRow>,
    options?: mongo.FindOptions,
  ): Promise<SubscriptionRecord[]> {
    return toRecords(await this.format.subscriptions.find(filter, { batchSize: BATCH_SIZE, ...options }).toArray());
  }
}
