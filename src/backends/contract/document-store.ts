import type { mongo } from 'mongoose';
import type { TransactionHandle } from './transaction-handle.js';

/** Field names with BSON values, or one of MongoDB's filters or updates. */
export type Bson = Record<string, unknown>;

export interface Row extends Bson {
  _id: mongo.ObjectId;
}

export interface RowQuery {
  readonly filter: Bson;
  /** Without it, and among ties, any order will do. */
  readonly sort?: readonly (readonly [path: string, direction: 1 | -1])[];
  readonly skip?: number;
  /** At least 1. */
  readonly limit?: number;
}

export interface RowCursor {
  /** The next rows, a bounded number of them. Empty only at the end. Called once at a time. */
  read(): Promise<Row[]>;
  /** Never rejects, and may be called at any point, also twice. */
  close(): Promise<void>;
}

export interface IndexDefinition {
  readonly name: string;
  readonly key: Readonly<Record<string, number | string>>;
  readonly unique?: boolean;
  readonly sparse?: boolean;
  readonly partialFilterExpression?: Bson;
  readonly expireAfterSeconds?: number;
  readonly collation?: object;
}

/**
 * Collections of rows, with MongoDB's filters and updates. Values arrive cast and checked. A store answers as MongoDB
 * does, or rejects with `UNSUPPORTED_BY_BACKEND` and names the feature.
 *
 * - A collection that was never written is empty.
 * - A read sees every write that resolved before it began. The store neither keeps nor changes its arguments, and the
 *   caller owns the rows that it is given.
 * - A write to one row is atomic: its condition, its change and its unique keys. It fails with `DuplicateKeyError`,
 *   `UPDATE_REJECTED` or `DOCUMENT_TOO_LARGE`, and then leaves that row as it was. No error shows a stored value.
 * - With a `transaction`, calls read one snapshot and their own writes, which nobody else sees before the commit.
 *   Writing a row that has changed since that snapshot makes the transaction start again.
 */
export interface DocumentStore {
  /**
   * Tries every row, whatever happens to the others, and resolves to the errors by position. In a transaction it
   * rejects with the first error instead.
   */
  insert(collection: string, rows: readonly Row[], transaction?: TransactionHandle): Promise<Map<number, Error>>;

  /** The rows that exist, in any order, each once. */
  findIds(collection: string, ids: readonly mongo.ObjectId[], transaction?: TransactionHandle): Promise<Row[]>;

  findOne(collection: string, query: RowQuery, transaction?: TransactionHandle): Promise<Row | undefined>;

  /** Does nothing before the first `read`. Outside a transaction, writes made meanwhile may or may not be seen. */
  find(collection: string, query: RowQuery, transaction?: TransactionHandle): RowCursor;

  count(collection: string, filter: Bson, transaction?: TransactionHandle): Promise<number>;

  /** Resolves to the row as this very update left it, or to `undefined` if it is missing or fails `condition`. */
  updateOne(
    collection: string,
    id: mongo.ObjectId,
    condition: Bson | undefined,
    update: Bson,
    transaction?: TransactionHandle,
  ): Promise<Row | undefined>;

  /** Atomic for each row, not for all: it stops at an error. Resolves to how many matched, changed or not. */
  updateMany(collection: string, filter: Bson, update: Bson, transaction?: TransactionHandle): Promise<number>;

  /** Of callers who race, one gets the row and the others `undefined`. */
  removeOne(collection: string, id: mongo.ObjectId, transaction?: TransactionHandle): Promise<Row | undefined>;

  /** Atomic for each row. Resolves to how many this call removed. */
  removeMany(collection: string, filter: Bson, transaction?: TransactionHandle): Promise<number>;

  /**
   * Resolves once the index is in force, at once if it was. Rejects with `INDEX_FAILED`, naming the index, if stored
   * rows break it or its name belongs to a different index.
   */
  ensureIndex(collection: string, index: IndexDefinition): Promise<void>;
}
