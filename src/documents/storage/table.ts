import type { mongo } from 'mongoose';
import type { DocumentStore, Row } from '../../backends/contract/document-store.js';
import type { Session, TransactionHandle } from '../../backends/contract/transaction-handle.js';
import type { Transaction } from '../../backends/transactions.js';
import type { Model } from '../model.js';
import { SharedTrips } from './shared-trips.js';
import type { Storage, Work } from './storage.js';

/** One model's collection: it makes each operation wait for the indexes, and puts it in the right transaction. */
export class Table {
  private readonly trips: SharedTrips;
  private isReady = false;
  private preparing: Promise<void> | undefined;

  constructor(
    readonly model: Model,
    private readonly storage: Storage,
  ) {
    this.trips = new SharedTrips(storage.backend, model.collection);
  }

  /** The session of the `with({ session })` that the calling code is in. */
  get lentSession(): Session | undefined {
    return this.storage.backend.transactions.lentSession;
  }

  lend<T>(session: Session, work: () => T): T {
    return this.storage.backend.transactions.lend(session, work);
  }

  /** Builds the indexes once. After a failure, the next call tries again. */
  ready(): Promise<void> {
    return (this.preparing ??= this.ensureIndexes().catch((error: unknown) => {
      this.preparing = undefined;
      throw error;
    }));
  }

  async ensureIndexes(): Promise<void> {
    await this.storage.open();
    for (const index of this.model.indexes)
      await this.storage.backend.documents.ensureIndex(this.model.collection, index);
    this.isReady = true;
  }

  /** Runs one operation in the transaction that its call belongs to, if any. Call it from an async function. */
  run<T>(work: Work<T>, session = this.lentSession): Promise<T> {
    if (this.isReady) return this.storage.admit(work, session);
    // Only an open backend can tell whether a session is of its own client.
    if (session) return this.ready().then(() => this.run(work, session));
    return this.storage.admit((transaction) => this.ready().then(() => work(transaction)));
  }

  /** Like `run`, but a model with events always gets a transaction, so `work` may be run again. */
  write<T>(work: Work<T>, session?: Session): Promise<T> {
    return this.run((outer) => this.writeIn(outer, work), session);
  }

  /** The inner half of `write`. `onCommit` is for a transaction of its own, and runs before the local handlers. */
  writeIn<T>(outer: Transaction | undefined, work: Work<T>, onCommit?: () => void): Promise<T> {
    if (outer || this.model.eventPrefix === undefined) return work(outer);
    const { transactions } = this.storage.backend;
    return transactions.run(() => {
      const own = transactions.current()!;
      if (onCommit) own.afterCommit(onCommit);
      return work(own);
    });
  }

  send<T>(
    transaction: Transaction | undefined,
    call: (store: DocumentStore, collection: string, handle?: TransactionHandle) => Promise<T>,
  ): Promise<T> {
    const store = this.storage.backend.documents;
    const { collection } = this.model;
    return transaction ? transaction.send((handle) => call(store, collection, handle)) : call(store, collection);
  }

  findId(id: mongo.ObjectId, transaction: Transaction | undefined): Promise<Row | undefined> {
    if (!transaction) return this.trips.finds.submit(id);
    return this.send(transaction, async (store, name, handle) => (await store.findIds(name, [id], handle))[0]);
  }

  insert(row: Row, transaction: Transaction | undefined): Promise<unknown> {
    if (!transaction) return this.trips.inserts.submit(row);
    return this.send(transaction, (store, name, handle) => store.insert(name, [row], handle));
  }

  /** Emits the event of a write that `transaction` holds. If that fails, the write cannot commit either. */
  async announce(
    what: 'created' | 'updated' | 'removed',
    document: () => object,
    transaction: Transaction,
  ): Promise<void> {
    const events = this.storage.events!;
    const { session } = transaction.handle;
    try {
      const emitter = (session ? events.with({ session }) : events) as { emit(...args: unknown[]): Promise<void> };
      await emitter.emit(`${this.model.eventPrefix}.${what}`, document());
    } catch (error) {
      await transaction.send(() => Promise.reject(error));
    }
  }
}
