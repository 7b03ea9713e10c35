import { AsyncLocalStorage } from 'node:async_hooks';
import { DeemeError } from '../emitter/deeme-error.js';
import { Activity } from '../foundation/activity.js';
import { isRecord, rule } from '../foundation/options.js';
import type { Session, TransactionHandle } from './contract/transaction-handle.js';

export const aSession = rule(
  "the driver's ClientSession",
  (value) => isRecord(value) && typeof value.inTransaction === 'function',
);

interface Loan {
  readonly session: Session;
  readonly wasOpen: boolean;
}

interface TransactionSource {
  runTransaction<T>(attempt: (handle: TransactionHandle) => Promise<T>): Promise<T>;
  joinTransaction(session: Session): TransactionHandle;
}

/** One attempt at a transaction, as the calls inside it see it. */
export class Transaction {
  isOpen = true;
  /** The store has answered one of our calls. Until then, two calls at once could each try to begin the transaction. */
  hasBegun = false;
  private readonly calls = new Activity();
  private readonly commitHooks: (() => Promise<void> | void)[] = [];
  private readonly rollbackHooks: (() => void)[] = [];
  private lastCall: Promise<unknown> = Promise.resolve();
  private failure: { error: unknown } | undefined;

  /** `isOurs` is false if the application opened it. Then its end is never seen, and no hook runs. */
  constructor(
    readonly handle: TransactionHandle,
    readonly isOurs: boolean,
  ) {}

  /**
   * Sends one storage call, after those before it. If it fails, the transaction cannot commit, even if the
   * application catches the error: MongoDB has aborted by then. So check input before this, not inside it.
   */
  send<T>(call: (handle: TransactionHandle) => Promise<T>): Promise<T> {
    const result = this.lastCall.then(() => {
      if (this.failure) throw this.failure.error;
      return call(this.handle);
    });
    this.lastCall = result.then(
      () => (this.hasBegun = true),
      (error: unknown) => {
        if (this.isOurs) this.failure ??= { error };
      },
    );
    return this.track(result);
  }

  /** Keeps the transaction open until an operation of several steps has ended, even if nobody awaits it. */
  track<T>(operation: Promise<T>): Promise<T> {
    return this.calls.track(operation);
  }

  /** `hook` must not reject: the commit has happened. */
  afterCommit(hook: () => Promise<void> | void): void {
    if (this.isOurs) this.commitHooks.push(hook);
  }

  /** Hooks run newest first, also before a retry. */
  afterRollback(hook: () => void): void {
    if (this.isOurs) this.rollbackHooks.push(hook);
  }

  async finish<T>(work: () => Promise<T> | T): Promise<T> {
    let result: T;
    try {
      result = await work();
    } finally {
      while (!this.calls.isIdle) await this.calls.idle();
      this.isOpen = false;
    }
    if (this.failure) throw this.failure.error;
    return result;
  }

  /** `Storage` looks for this name on the stack. */
  async runCommitHooks(): Promise<void> {
    for (const hook of this.commitHooks) await hook();
  }

  rolledBack(): void {
    for (const hook of this.rollbackHooks.splice(0).reverse()) hook();
  }
}

/** Knows which transaction the calling code is in. */
export class Transactions {
  private readonly scope = new AsyncLocalStorage<Transaction | Loan | undefined>();
  private readonly bySession = new WeakMap<Session, Transaction>();

  constructor(private readonly source: TransactionSource) {}

  /** The transaction that a call made now belongs to: that of `session` if given, else the surrounding one. */
  current(session?: Session): Transaction | undefined {
    if (session) return this.of(session);
    const scoped = this.scope.getStore();
    if (scoped instanceof Transaction) return scoped.isOpen ? scoped : undefined;
    const lent = scoped && this.lentSession;
    return lent && this.of(lent);
  }

  /** For a call that cannot be rolled back, or that would wait for the commit. */
  refuseInside(call: string): void {
    if (!this.current()) return;
    throw new DeemeError('NOT_IN_TRANSACTION', `${call} cannot be part of a transaction. Call it before or after.`);
  }

  /** Runs `work` as if every call in it were given `session`. */
  lend<T>(session: Session, work: () => T): T {
    return this.scope.run({ session, wasOpen: session.inTransaction() }, work);
  }

  /** The session that the calling code was lent. */
  get lentSession(): Session | undefined {
    const scoped = this.scope.getStore();
    if (!scoped || scoped instanceof Transaction) return undefined;
    // A call after the transaction's end runs outside it. A session that never had one is an error.
    return scoped.wasOpen && !scoped.session.inTransaction() ? undefined : scoped.session;
  }

  /** Runs `work` in a new transaction, or in the surrounding one. The backend must be open. */
  async run<T>(work: (session: Session | undefined) => Promise<T> | T): Promise<T> {
    if (typeof work !== 'function') throw new DeemeError('INVALID_ARGUMENT', 'transaction() needs a function to run.');
    const outer = this.current();
    if (outer) return outer.track((async () => work(outer.handle.session))());

    let latest: Transaction | undefined;
    let result: T;
    try {
      result = await this.source.runTransaction((handle) => {
        latest?.rolledBack();
        const transaction = (latest = new Transaction(handle, true));
        if (handle.session) this.bySession.set(handle.session, transaction);
        return transaction.finish(() => this.scope.run(transaction, work, handle.session));
      });
    } catch (error) {
      latest?.rolledBack();
      throw error;
    }
    await latest?.runCommitHooks();
    return result;
  }

  /** Runs `work` as if no transaction surrounded it. */
  outside<T>(work: () => T): T {
    return this.scope.getStore() ? this.scope.run(undefined, work) : work();
  }

  private of(session: Session): Transaction {
    const known = this.bySession.get(session);
    if (known?.isOurs && known.isOpen) return known;
    // Asked every time, because the application may have ended its transaction since the last call.
    const handle = this.source.joinTransaction(session);
    if (known && !known.isOurs) return known;
    const transaction = new Transaction(handle, false);
    this.bySession.set(session, transaction);
    return transaction;
  }
}
