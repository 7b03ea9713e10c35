import type { Types } from 'mongoose';
import type { Bson, Row } from '../backends/contract/document-store.js';
import type { Session } from '../backends/contract/transaction-handle.js';
import { aSession } from '../backends/transactions.js';
import { DeemeError } from '../emitter/deeme-error.js';
import { checkOptions } from '../foundation/options.js';
import type { BaseDocument } from './base-document.js';
import { Cursor, type FindOptions, withOptions } from './cursor.js';
import { invalidFilter, invalidModel } from './errors.js';
import type { DocumentInput } from './field-types.js';
import type { Filter, Update } from './query-types.js';
import { removeMany, updateMany } from './storage/bulk-writes.js';
import { DocumentLink } from './storage/document-link.js';
import type { Table } from './storage/table.js';

/** A symbol, so that no member of a subclass can clash with it. */
export const TABLE = Symbol('table');

/** Creates and finds the documents of one class. Extend it, with `@Collection`, to add queries of your own. */
export class Repository<T extends BaseDocument> {
  /** @internal Set by the `Meerkat` that adopts this repository. */
  declare [TABLE]?: Table;

  /** Casts and validates `input`, applies defaults, and inserts it. */
  async create(input: DocumentInput<T>): Promise<T> {
    const table = tableOf(this);
    const prepared = table.model.prepare(input);
    const link = new DocumentLink(table, prepared, table.lentSession);
    await table.write(async (transaction) => {
      await table.insert(prepared.row, transaction);
      if (transaction) await link.inserted(transaction);
    });
    return link.document as T;
  }

  /**
   * Validates all, then inserts them. If the database refuses one, such as a duplicate, it rejects with that error, and
   * outside a transaction the others are stored.
   */
  async createMany(inputs: readonly DocumentInput<T>[]): Promise<T[]> {
    const table = tableOf(this);
    if (!Array.isArray(inputs)) throw new DeemeError('INVALID_ARGUMENT', 'createMany() needs an array of documents.');
    const session = table.lentSession;
    const rows: Row[] = [];
    const links = Array.from(inputs, (input) => {
      const prepared = table.model.prepare(input);
      rows.push(prepared.row);
      return new DocumentLink(table, prepared, session);
    });
    await table.write(async (transaction) => {
      const errors = await table.send(transaction, (store, name, handle) => store.insert(name, rows, handle));
      for (const error of errors.values()) throw error;
      if (transaction) for (const link of links) await link.inserted(transaction);
    });
    return links.map((link) => link.document as T);
  }

  async findId(id: Types.ObjectId | string): Promise<T | undefined> {
    const table = tableOf(this);
    const objectId = table.model.castId(id);
    return load(table, await table.run((transaction) => table.findId(objectId, transaction)));
  }

  /** Without an argument, any document. An `undefined` filter is refused: it is more likely a mistake. */
  async findOne(filter?: Filter<T>, options?: Omit<FindOptions<T>, 'limit'>): Promise<T | undefined> {
    const table = tableOf(this);
    const cast = arguments.length === 0 ? {} : required(table, filter, 'findOne()');
    const query = withOptions(table, { filter: cast }, 'findOne()', options as object);
    const row = await table.run((transaction) =>
      table.send(transaction, (store, name, handle) => store.findOne(name, query, handle)),
    );
    return load(table, row);
  }

  /** Checks the filter at once, and sends nothing before the cursor's first read. */
  find(filter: Filter<T> = {}, options?: FindOptions<T>): Cursor<T> {
    const table = tableOf(this);
    return new Cursor(
      table,
      withOptions(table, { filter: table.model.filters.cast(filter) }, 'find()', options as object),
    );
  }

  async count(filter: Filter<T> = {}): Promise<number> {
    const table = tableOf(this);
    const cast = table.model.filters.cast(filter);
    return table.run((transaction) =>
      table.send(transaction, (store, name, handle) => store.count(name, cast, handle)),
    );
  }

  /** Updates each match atomically, and resolves to their number. One that would pass a `min` or `max` is left out. */
  async updateMany(filter: Filter<T>, operators: Update<T>): Promise<number> {
    const table = tableOf(this);
    return updateMany(table, required(table, filter, 'updateMany()'), table.model.updates.cast(operators));
  }

  /** Resolves to the number of documents removed. */
  async removeMany(filter: Filter<T>): Promise<number> {
    const table = tableOf(this);
    return removeMany(table, required(table, filter, 'removeMany()'));
  }

  /** Builds the declared indexes that are missing. It runs by itself at boot, or before the first call. */
  async ensureIndexes(): Promise<void> {
    await tableOf(this).ensureIndexes();
  }

  /** This repository, with its own methods too, in a transaction that the application opened on `session`. */
  with(options: { session: Session | undefined }): this {
    checkOptions('with()', options, { session: aSession });
    const session = options?.session;
    if (!session) return this;
    const table = tableOf(this);
    // Methods run on the real object, so a subclass's #private members and arrow functions work.
    return new Proxy(this, {
      get(repository, name) {
        const member: unknown = Reflect.get(repository, name);
        if (typeof member !== 'function' || name === 'constructor') return member;
        return (...args: unknown[]): unknown => table.lend(session, () => member.apply(repository, args));
      },
    });
  }
}

function tableOf(repository: { [TABLE]?: Table }): Table {
  const table = repository[TABLE];
  if (table) return table;
  throw invalidModel(
    `This ${repository.constructor.name} has no database yet. List it in DeemeModule.forFeature() or in a Meerkat's ` +
      '"models", and make no call from its constructor.',
  );
}

function required(table: Table, filter: unknown, where: string): Bson {
  if (filter === undefined) throw invalidFilter(`${where} needs a filter. To match every document, pass {}.`);
  return table.model.filters.cast(filter);
}

function load<T>(table: Table, row: Row | undefined): T | undefined {
  return row && (new DocumentLink(table, table.model.read(row), table.lentSession).document as T);
}
