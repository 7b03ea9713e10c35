import type { mongo } from 'mongoose';
import { DuplicateKeyError } from '../../backends/contract/document-errors.js';
import type { Bson, Row } from '../../backends/contract/document-store.js';
import type { Session } from '../../backends/contract/transaction-handle.js';
import type { Transaction } from '../../backends/transactions.js';
import type { BaseDocument } from '../base-document.js';
import type { Reading } from '../model.js';
import type { Values } from '../schema/shape.js';
import type { PlainForm } from '../schema/value-type.js';
import { overlay, overwriteWith } from './overlay.js';
import { updateRow } from './row-updates.js';
import type { Work } from './storage.js';
import type { Table } from './table.js';

const LINK = Symbol('document link');

interface Snapshot {
  readonly values: Values;
  readonly isRemoved: boolean;
  /** What `remove` deleted, so that `reinsert` can bring back the undeclared fields too. */
  readonly removedRow?: Row;
}

export function linkOf(document: object): DocumentLink | undefined {
  return (document as { [LINK]?: DocumentLink })[LINK];
}

/** Ties one object to its stored document, and is all that ever changes that object. */
export class DocumentLink {
  readonly document: BaseDocument;
  private snapshot: Snapshot;
  private latest: { transaction: Transaction | undefined; done: Promise<unknown> } | undefined;

  /** `session` is that of the `with({ session })` that made the object. It is used while its transaction lasts. */
  constructor(
    private readonly table: Table,
    { document, values }: Reading,
    private readonly session: Session | undefined,
  ) {
    this.document = Object.defineProperty(document, LINK, { value: this });
    this.snapshot = { values, isRemoved: false };
  }

  get isRemoved(): boolean {
    return this.snapshot.isRemoved;
  }

  private get id(): mongo.ObjectId {
    return this.snapshot.values._id as mongo.ObjectId;
  }

  private get openSession(): Session | undefined {
    return this.table.lentSession ?? (this.session?.inTransaction() ? this.session : undefined);
  }

  plain(form: PlainForm): Bson {
    return this.table.model.shape.plain(this.snapshot.values, form);
  }

  /** Follows the first insert. After a rollback there is no such document. */
  async inserted(transaction: Transaction): Promise<void> {
    const { values } = this.snapshot;
    this.snapshot = { values, isRemoved: true };
    this.show({ values, isRemoved: false }, transaction);
    await this.announce('created', transaction);
  }

  removed(row: Row, transaction: Transaction | undefined): void {
    this.show({ values: this.snapshot.values, isRemoved: true, removedRow: row }, transaction);
  }

  update(operators: unknown, filter?: unknown): Promise<boolean> {
    const { table } = this;
    const update = table.model.updates.cast(operators, this.snapshot.values);
    const condition = filter === undefined ? undefined : table.model.filters.cast(filter);
    return this.write(async (transaction) => {
      if (this.isRemoved) return false;
      const row = await updateRow(table, this.id, update, condition, transaction);
      if (row) return this.written(row, 'updated', transaction);
      const mayExist = condition !== undefined || update.guards.length > 0;
      return mayExist && (await table.findId(this.id, transaction)) ? false : this.gone(transaction);
    });
  }

  sync(): Promise<boolean> {
    const work: Work<boolean> = async (transaction) => {
      if (this.isRemoved) return false;
      const row = await this.table.findId(this.id, transaction);
      if (!row) return this.gone(transaction);
      this.refresh(row, false, transaction);
      return true;
    };
    return this.table.run((transaction) => this.inTurn(() => work(transaction), transaction), this.openSession);
  }

  remove(): Promise<boolean> {
    return this.write(async (transaction) => {
      if (this.isRemoved) return false;
      const row = await this.table.send(transaction, (store, name, handle) => store.removeOne(name, this.id, handle));
      if (!row) return this.gone(transaction);
      this.removed(row, transaction);
      await this.announce('removed', transaction);
      return true;
    });
  }

  reinsert(force: boolean): Promise<boolean> {
    return this.write(async (transaction) => {
      if (!force && !this.isRemoved) return false;
      // Goes round again only when another writer inserted or removed the document between two steps.
      for (;;) {
        const stored = await this.table.findId(this.id, transaction);
        if (stored && !force) return false;
        const row = await (stored ? this.overwrite(stored, transaction) : this.insertAgain(transaction));
        if (row) return this.written(row, stored ? 'updated' : 'created', transaction);
      }
    });
  }

  private overwrite(stored: Row, transaction: Transaction | undefined): Promise<Row | undefined> {
    const { shape } = this.table.model;
    const update = overwriteWith(shape, overlay(shape, stored, this.plain('stored')));
    return this.table.send(transaction, (store, name, handle) =>
      store.updateOne(name, this.id, undefined, update, handle),
    );
  }

  private async insertAgain(transaction: Transaction | undefined): Promise<Row | undefined> {
    const row = overlay(this.table.model.shape, this.snapshot.removedRow ?? {}, this.plain('stored')) as Row;
    try {
      await this.table.insert(row, transaction);
      return row;
    } catch (error) {
      if (!transaction && error instanceof DuplicateKeyError && error.index === '_id_') return undefined;
      throw error;
    }
  }

  private write(work: Work<boolean>): Promise<boolean> {
    const { table } = this;
    // The turn ends at the commit, because a local handler of the event may update this very object.
    return table.run((outer) => this.inTurn((endTurn) => table.writeIn(outer, work, endTurn), outer), this.openSession);
  }

  /**
   * Keeps an object's calls in order, so that an older answer never replaces a newer one. Calls of different
   * transactions do not wait for each other: the database may already have one waiting for the other's commit.
   */
  private inTurn(
    work: (endTurn: () => void) => Promise<boolean>,
    transaction: Transaction | undefined,
  ): Promise<boolean> {
    const before = this.latest?.transaction === transaction ? this.latest?.done : undefined;
    let end!: () => void;
    const turn = { transaction, done: new Promise<void>((resolve) => (end = resolve)) };
    const endTurn = (): void => {
      if (this.latest === turn) this.latest = undefined;
      end();
    };
    const result = before ? before.then(() => work(endTurn)) : work(endTurn);
    this.latest = turn;
    result.then(endTurn, endTurn);
    return result;
  }

  private async written(row: Row, what: 'created' | 'updated', transaction: Transaction | undefined): Promise<true> {
    if (this.table.model.eventPrefix === undefined) this.refresh(row, true, transaction);
    // A result that cannot be read has no event, so the transaction fails and the write is not applied.
    else await this.table.announce(what, () => this.refresh(row, !transaction!.isOurs, transaction), transaction!);
    return true;
  }

  private async announce(what: 'created' | 'removed', transaction: Transaction | undefined): Promise<void> {
    if (this.table.model.eventPrefix !== undefined) await this.table.announce(what, () => this.document, transaction!);
  }

  private refresh(row: Row, writeApplied: boolean, transaction: Transaction | undefined): BaseDocument {
    this.show({ values: this.table.model.read(row, writeApplied).values, isRemoved: false }, transaction);
    return this.document;
  }

  private gone(transaction: Transaction | undefined): false {
    this.show({ values: this.snapshot.values, isRemoved: true }, transaction);
    return false;
  }

  private show(next: Snapshot, transaction?: Transaction): void {
    const previous = this.snapshot;
    this.snapshot = next;
    if (next.values !== previous.values) this.table.model.shape.assign(this.document, next.values);
    transaction?.afterRollback(() => {
      // What a call outside the transaction has shown since is newer, and stays.
      if (this.snapshot === next) this.show(previous);
    });
  }
}
