import mongoose, { type mongo } from 'mongoose';
import { documentTooLarge, DuplicateKeyError } from '../../contract/document-errors.js';
import type { Bson, DocumentStore, IndexDefinition, Row, RowCursor, RowQuery } from '../../contract/document-store.js';
import type { TransactionHandle } from '../../contract/transaction-handle.js';
import type { MemoryClock } from '../memory-clock.js';
import type { MemoryTransaction } from '../memory-transaction.js';
import { decode, encode, keyOf } from './bson-values.js';
import { matcherOf } from './matcher.js';
import { MemoryCollection, type Rows, type Version } from './memory-collection.js';
import { sorted } from './sorter.js';
import { DocumentSnapshot } from './staged-rows.js';
import { updaterOf } from './updater.js';

const { BSON } = mongoose.mongo;

const MAX_BYTES = 16 * 1024 * 1024;
const BATCH_SIZE = 1000;

/** Rows are kept as BSON, so they change on the way in and out exactly as they do with a server. */
export class MemoryDocumentStore implements DocumentStore {
  private readonly collections = new Map<string, MemoryCollection>();
  private readonly snapshots = new Set<DocumentSnapshot>();

  constructor(private readonly clock: MemoryClock) {}

  async insert(name: string, rows: readonly Row[], transaction?: TransactionHandle): Promise<Map<number, Error>> {
    const target = this.rowsOf(name, transaction);
    const errors = new Map<number, Error>();
    for (const [index, row] of rows.entries()) {
      try {
        const version = versionOf(name, row);
        if (target.get(version.id)) throw new DuplicateKeyError(name, '_id_');
        target.put(version.id, version);
      } catch (error) {
        if (transaction) throw error;
        errors.set(index, error as Error);
      }
    }
    return errors;
  }

  async findIds(name: string, ids: readonly mongo.ObjectId[], transaction?: TransactionHandle): Promise<Row[]> {
    const rows = this.rowsOf(name, transaction);
    return [...new Set(ids.map(keyOf))].flatMap((id) => rows.get(id) ?? []).map(copyOf);
  }

  async findOne(name: string, query: RowQuery, transaction?: TransactionHandle): Promise<Row | undefined> {
    return select(this.rowsOf(name, transaction), { ...query, limit: 1 }).map(copyOf)[0];
  }

  find(name: string, query: RowQuery, transaction?: TransactionHandle): RowCursor {
    let unread: Version[] | undefined;
    return {
      read: async () => (unread ??= select(this.rowsOf(name, transaction), query)).splice(0, BATCH_SIZE).map(copyOf),
      close: async () => void (unread = []),
    };
  }

  async count(name: string, filter: Bson, transaction?: TransactionHandle): Promise<number> {
    return select(this.rowsOf(name, transaction), { filter }).length;
  }

  async updateOne(
    name: string,
    id: mongo.ObjectId,
    condition: Bson | undefined,
    update: Bson,
    transaction?: TransactionHandle,
  ): Promise<Row | undefined> {
    const rows = this.rowsOf(name, transaction);
    const matches = matcherOf(received(name, condition ?? {}));
    const rewrite = rewriter(name, rows, update);
    const version = rows.get(keyOf(id));
    return version && matches(version.row) ? copyOf(rewrite(version)) : undefined;
  }

  async updateMany(name: string, filter: Bson, update: Bson, transaction?: TransactionHandle): Promise<number> {
    const rows = this.rowsOf(name, transaction);
    return select(rows, { filter }).map(rewriter(name, rows, update)).length;
  }

  async removeOne(name: string, id: mongo.ObjectId, transaction?: TransactionHandle): Promise<Row | undefined> {
    const rows = this.rowsOf(name, transaction);
    const version = rows.get(keyOf(id));
    if (version) rows.put(version.id, undefined);
    return version && copyOf(version);
  }

  async removeMany(name: string, filter: Bson, transaction?: TransactionHandle): Promise<number> {
    const rows = this.rowsOf(name, transaction);
    const matching = select(rows, { filter });
    for (const { id } of matching) rows.put(id, undefined);
    return matching.length;
  }

  async ensureIndex(name: string, index: IndexDefinition): Promise<void> {
    this.collection(name).ensureIndex(index);
  }

  private rowsOf(name: string, transaction: TransactionHandle | undefined): Rows {
    const collection = this.collection(name);
    collection.expire(this.clock.now());
    if (!transaction) return collection;
    return (transaction as MemoryTransaction)
      .writesOf(this, () => new DocumentSnapshot(this.snapshots))
      .rowsOf(collection);
  }

  private collection(name: string): MemoryCollection {
    const known = this.collections.get(name);
    if (known) return known;
    const collection: MemoryCollection = new MemoryCollection(name, (id, previous) => {
      for (const snapshot of this.snapshots) snapshot.preserve(collection, id, previous);
    });
    this.collections.set(name, collection);
    return collection;
  }
}

function bytesOf(collection: string, value: Bson): Uint8Array {
  if (BSON.calculateObjectSize(value, { ignoreUndefined: true }) > MAX_BYTES) throw documentTooLarge(collection);
  return encode(value);
}

function received(collection: string, value: Bson): Bson {
  return decode(bytesOf(collection, value));
}

function versionOf(collection: string, source: Bson): Version {
  const bytes = bytesOf(collection, source);
  const row = decode(bytes);
  return { id: keyOf(row._id), row, bytes };
}

function copyOf({ bytes }: Version): Row {
  // A decoded Binary shares its memory with the bytes.
  return BSON.deserialize(Buffer.from(bytes)) as Row;
}

function rewriter(collection: string, rows: Rows, update: Bson): (version: Version) => Version {
  const apply = updaterOf(collection, received(collection, update));
  return (version) => {
    const row = decode(version.bytes);
    apply(row);
    const next = versionOf(collection, row);
    // As in MongoDB, an update that changes nothing conflicts with no transaction.
    if (Buffer.compare(next.bytes, version.bytes) !== 0) rows.put(version.id, next);
    return next;
  };
}

function select(rows: Rows, { filter, sort = [], skip = 0, limit = Infinity }: RowQuery): Version[] {
  const matches = matcherOf(decode(encode(filter)));
  const found: Version[] = [];
  for (const version of rows.all()) {
    if (matches(version.row) && found.push(version) >= skip + limit && sort.length === 0) break;
  }
  return (sort.length > 0 ? sorted(found, sort) : found).slice(skip, skip + limit);
}
