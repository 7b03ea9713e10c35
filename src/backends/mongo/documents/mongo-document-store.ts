import type { mongo } from 'mongoose';
import { mapOverlapping } from '../../../foundation/map-overlapping.js';
import { indexFailed } from '../../contract/document-errors.js';
import type { Bson, DocumentStore, IndexDefinition, Row, RowCursor, RowQuery } from '../../contract/document-store.js';
import type { TransactionHandle } from '../../contract/transaction-handle.js';
import type { MongoLink } from '../mongo-link.js';
import { codeOf, DUPLICATE_KEY, storageError } from '../storage-error.js';
import { isBulkWriteError, isOversized, writeError } from './document-error.js';

/** Bounds a cursor's memory. The server also ends a batch at 16 MiB. */
const BATCH_SIZE = 2000;

/** A larger insert goes in parts, so that the driver encodes one while the server writes another. */
const PART = 2000;
const PARTS_AT_ONCE = 3;

/** After a write to millions of documents the other members need time to catch up: this many time limits. */
const CATCH_UP = 12;

/** IndexOptionsConflict and IndexKeySpecsConflict. */
const INDEX_CONFLICTS: readonly unknown[] = [85, 86];

function rethrow(error: unknown): never {
  throw storageError(error);
}

export class MongoDocumentStore implements DocumentStore {
  /** By `Db`, because the link has a new one after each reconnect. */
  private readonly collections = new WeakMap<mongo.Db, Map<string, mongo.Collection>>();

  constructor(private readonly link: MongoLink) {}

  async insert(name: string, rows: readonly Row[], transaction?: TransactionHandle): Promise<Map<number, Error>> {
    const session = transaction?.session;
    if (!session && rows.length > PART) return this.insertInParts(name, rows);
    // Ids are always given. This stops the driver from looking for them, and from writing to the rows.
    const options = { session, ordered: session !== undefined, forceServerObjectId: true };
    try {
      if (rows.length === 1) await this.collection(name).insertOne(rows[0]!, { session });
      else if (rows.length > 1) await this.collection(name).insertMany(rows, options);
      return new Map();
    } catch (error) {
      if (session) throw writeError(name, error, false);
      return rows.length === 1 ? new Map([[0, writeError(name, error, false)]]) : this.sortOut(name, rows, error);
    }
  }

  async findIds(name: string, ids: readonly mongo.ObjectId[], transaction?: TransactionHandle): Promise<Row[]> {
    if (ids.length === 1 && !transaction) return this.findId(name, ids[0]!);
    if (ids.length === 1) {
      const row = await this.findOne(name, { filter: { _id: ids[0] } }, transaction);
      return row ? [row] : [];
    }
    // One more than can come, so that the server knows that it has reached the end.
    const options = { session: transaction?.session, batchSize: ids.length + 1 };
    return this.collection(name)
      .find<Row>({ _id: { $in: ids } }, options)
      .toArray()
      .catch(rethrow);
  }

  async findOne(name: string, query: RowQuery, transaction?: TransactionHandle): Promise<Row | undefined> {
    const row = await this.collection(name).findOne<Row>(query.filter, findOptions(query, transaction)).catch(rethrow);
    return row ?? undefined;
  }

  find(name: string, query: RowQuery, transaction?: TransactionHandle): RowCursor {
    const options = { ...findOptions(query, transaction), limit: query.limit, batchSize: BATCH_SIZE };
    const cursor = this.collection(name).find<Row>(query.filter, options);
    return {
      read: async () => ((await cursor.hasNext().catch(rethrow)) ? cursor.readBufferedDocuments() : []),
      close: () => cursor.close().catch(() => undefined),
    };
  }

  async count(name: string, filter: Bson, transaction?: TransactionHandle): Promise<number> {
    return this.collection(name).countDocuments(filter, { session: transaction?.session }).catch(rethrow);
  }

  async updateOne(
    name: string,
    id: mongo.ObjectId,
    condition: Bson | undefined,
    update: Bson,
    transaction?: TransactionHandle,
  ): Promise<Row | undefined> {
    const filter = condition ? { _id: id, $and: [condition] } : { _id: id };
    const options = { session: transaction?.session, returnDocument: 'after' } as const;
    try {
      return (await this.collection(name).findOneAndUpdate(filter, update, options)) ?? undefined;
    } catch (error) {
      throw writeError(name, error, true);
    }
  }

  async updateMany(name: string, filter: Bson, update: Bson, transaction?: TransactionHandle): Promise<number> {
    try {
      return (await this.collection(name).updateMany(filter, update, this.forMany(transaction))).matchedCount;
    } catch (error) {
      throw writeError(name, error, true);
    }
  }

  async removeOne(name: string, id: mongo.ObjectId, transaction?: TransactionHandle): Promise<Row | undefined> {
    const options = { session: transaction?.session };
    return (await this.collection(name).findOneAndDelete({ _id: id }, options).catch(rethrow)) ?? undefined;
  }

  async removeMany(name: string, filter: Bson, transaction?: TransactionHandle): Promise<number> {
    const result = await this.collection(name).deleteMany(filter, this.forMany(transaction)).catch(rethrow);
    return result.deletedCount;
  }

  async ensureIndex(name: string, index: IndexDefinition): Promise<void> {
    try {
      await this.collection(name).createIndexes([index as mongo.IndexDescription]);
    } catch (error) {
      if (codeOf(error) === DUPLICATE_KEY) throw indexFailed(name, index.name, 'duplicates');
      if (INDEX_CONFLICTS.includes(codeOf(error))) throw indexFailed(name, index.name, 'conflict');
      throw writeError(name, error, false);
    }
  }

  private forMany(transaction: TransactionHandle | undefined): mongo.CommandOperationOptions {
    const session = transaction?.session;
    return session ? { session } : { writeConcern: this.link.writeConcernWithin(CATCH_UP) };
  }

  private async findId(name: string, _id: mongo.ObjectId): Promise<Row[]> {
    const find = { find: name, filter: { _id }, limit: 1, singleBatch: true };
    return (await this.link.findOnce<Row>(find).catch(rethrow)).firstBatch;
  }

  private async insertInParts(name: string, rows: readonly Row[]): Promise<Map<number, Error>> {
    const starts = Array.from({ length: Math.ceil(rows.length / PART) }, (_, part) => part * PART);
    const errors = await mapOverlapping(starts, PARTS_AT_ONCE, async (from) => {
      const ofPart = await this.insert(name, rows.slice(from, from + PART));
      return [...ofPart].map(([index, error]) => [from + index, error] as const);
    });
    return new Map(errors.flat().sort(([a], [b]) => a - b));
  }

  /** Gives each row of a failed batch its own error. */
  private async sortOut(name: string, rows: readonly Row[], error: unknown): Promise<Map<number, Error>> {
    const errors = new Map<number, Error>();
    if (isBulkWriteError(error)) {
      const refused = [error.writeErrors].flat();
      // Without its write concern, or after a lost connection, no row is known to be stored.
      if (refused.length === 0 || error.result.getWriteConcernError()) throw storageError(error);
      if (refused.length + error.result.insertedCount < rows.length) throw storageError(error);
      for (const { index, code, errmsg } of refused)
        errors.set(index, writeError(name, { code, message: errmsg }, false));
    } else if (isOversized(error)) {
      for (const [index, row] of rows.entries()) {
        for (const failure of (await this.insert(name, [row])).values()) errors.set(index, failure);
      }
    } else {
      throw storageError(error);
    }
    return errors;
  }

  private collection(name: string): mongo.Collection {
    const { db } = this.link;
    if (!this.collections.has(db)) this.collections.set(db, new Map());
    const known = this.collections.get(db)!;
    if (!known.has(name)) known.set(name, this.link.collection(name, { mayBeLong: true }));
    return known.get(name)!;
  }
}

function findOptions({ sort, skip }: RowQuery, transaction: TransactionHandle | undefined): mongo.FindOptions {
  return { session: transaction?.session, sort: sort?.length ? new Map(sort) : undefined, skip };
}
