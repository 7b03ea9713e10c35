import type { Row, RowCursor, RowQuery } from '../backends/contract/document-store.js';
import type { Session } from '../backends/contract/transaction-handle.js';
import type { Transaction } from '../backends/transactions.js';
import { DeemeError } from '../emitter/deeme-error.js';
import { anObject, checkOptions, rule, type Rules } from '../foundation/options.js';
import type { BaseDocument } from './base-document.js';
import { castSort } from './queries/sort-order.js';
import type { Sort } from './query-types.js';
import { DocumentLink } from './storage/document-link.js';
import type { Table } from './storage/table.js';

export interface FindOptions<T> {
  sort?: Sort<T>;
  skip?: number;
  /** As in MongoDB, 0 means no limit. */
  limit?: number;
}

const aQuantity = rule('a whole number from 0 up', (value) => Number.isSafeInteger(value) && (value as number) >= 0);
const RULES: Rules<FindOptions<unknown>> = { sort: anObject, skip: aQuantity, limit: aQuantity };

export function withOptions(table: Table, query: RowQuery, where: string, options: FindOptions<never> = {}): RowQuery {
  checkOptions(where, options, RULES);
  return {
    filter: query.filter,
    sort: options.sort ? castSort(table.model.shape, options.sort) : query.sort,
    skip: options.skip ?? query.skip,
    limit: (options.limit ?? query.limit) || undefined,
  };
}

/** Streams the documents of one query, a batch at a time. It can be read once. */
export class Cursor<T extends BaseDocument> implements AsyncIterable<T> {
  readonly #table: Table;
  readonly #session: Session | undefined;
  #query: RowQuery;
  #source: { rows: RowCursor; transaction: Transaction | undefined } | undefined;
  #batch: Row[] = [];
  #position = 0;
  #fetching: Promise<void> | undefined;
  #hasStarted = false;
  #hasEnded = false;

  /** @internal */
  constructor(table: Table, query: RowQuery) {
    this.#table = table;
    this.#session = table.lentSession;
    this.#query = query;
  }

  sort(order: Sort<T>): this {
    return this.#refine('sort()', { sort: order as Sort<never> });
  }

  skip(count: number): this {
    return this.#refine('skip()', { skip: count });
  }

  limit(count: number): this {
    return this.#refine('limit()', { limit: count });
  }

  /** The next document, or `undefined` at the end. After a `DeserializationError` it goes on with the one behind. */
  async next(): Promise<T | undefined> {
    while (this.#position === this.#batch.length) {
      if (this.#hasEnded) return undefined;
      await this.#fetch();
    }
    return this.#take();
  }

  /** All the documents that have not been read yet. */
  async all(): Promise<T[]> {
    const documents: T[] = [];
    try {
      for (;;) {
        while (this.#position < this.#batch.length) documents.push(this.#take());
        if (this.#hasEnded) return documents;
        await this.#fetch();
      }
    } finally {
      await this.close();
    }
  }

  async *[Symbol.asyncIterator](): AsyncIterator<T> {
    try {
      for (let document = await this.next(); document; document = await this.next()) yield document;
    } finally {
      await this.close();
    }
  }

  /** Frees the server's cursor. Needed only when you stop calling `next` before the end. */
  async close(): Promise<void> {
    this.#hasStarted = this.#hasEnded = true;
    await this.#fetching?.catch(() => undefined);
    this.#batch = [];
    this.#position = 0;
    if (!this.#source) return;
    const { rows, transaction } = this.#source;
    this.#source = undefined;
    await (transaction?.isOpen ? transaction.send(() => rows.close()).catch(() => undefined) : rows.close());
  }

  #refine(where: string, options: FindOptions<never>): this {
    if (this.#hasStarted) throw new DeemeError('CURSOR_STARTED', `Call ${where} before the cursor's first read.`);
    this.#query = withOptions(this.#table, this.#query, where, options);
    return this;
  }

  #take(): T {
    const reading = this.#table.model.read(this.#batch[this.#position++]!);
    return new DocumentLink(this.#table, reading, this.#session).document as T;
  }

  /** Concurrent reads share one fetch. A failed one stays, so that a broken cursor never looks finished. */
  #fetch(): Promise<void> {
    this.#hasStarted = true;
    return (this.#fetching ??= this.#readBatch().then((batch) => {
      this.#batch = batch;
      this.#position = 0;
      this.#hasEnded ||= batch.length === 0;
      this.#fetching = undefined;
    }));
  }

  async #readBatch(): Promise<Row[]> {
    if (this.#source?.transaction?.isOpen === false) {
      throw new DeemeError('NO_TRANSACTION', 'The transaction of this cursor has ended. Read it to its end inside.');
    }
    return this.#table.run(
      (current) =>
        this.#table.send(this.#source ? this.#source.transaction : current, (store, name, handle) => {
          this.#source ??= { rows: store.find(name, this.#query, handle), transaction: current };
          return this.#source.rows.read();
        }),
      this.#session,
    );
  }
}
