import { BackendUse } from '../../backends/backend-use.js';
import type { Backend } from '../../backends/contract/backend.js';
import type { Session } from '../../backends/contract/transaction-handle.js';
import { Transaction } from '../../backends/transactions.js';
import { DeemeError } from '../../emitter/deeme-error.js';
import { Activity } from '../../foundation/activity.js';
import { callerNames } from '../../foundation/awaited-by.js';
import type { Deadline } from '../../foundation/deadline.js';

/** Where document events go. A `Deeme` on the same backend fits. */
export interface DocumentEvents {
  emit(name: never, ...args: never): Promise<void>;
  with(options: { session: Session }): { emit(name: never, ...args: never): Promise<void> };
}

export type Work<T> = (transaction: Transaction | undefined) => Promise<T>;

/** One `Meerkat`'s share in a backend, and its calls that are under way. */
export class Storage {
  private readonly use: BackendUse;
  private readonly calls = new Activity();
  private isClosing = false;

  constructor(
    readonly backend: Backend,
    readonly events: DocumentEvents | undefined,
  ) {
    this.use = new BackendUse(backend, 'Meerkat');
  }

  open(): Promise<void> {
    return this.use.open();
  }

  /** Starts `work` in the transaction that the call belongs to, if any. Neither that nor `close` ends before it. */
  admit<T>(work: Work<T>, session?: Session): Promise<T> {
    this.use.assertNotClosed();
    const transaction = this.backend.transactions.current(session);
    // Steady traffic would keep `close` waiting for ever, but a transaction must be able to finish.
    if (this.isClosing && !transaction) {
      throw new DeemeError('CLOSED', 'This Meerkat is closing. Make the call before close(), or make a new one.');
    }
    const result = work(transaction);
    return this.calls.track(transaction ? transaction.track(result) : result);
  }

  async close(): Promise<void> {
    if (this.backend.transactions.current()) {
      throw new DeemeError('INVALID_ARGUMENT', 'close() would wait for its own transaction. Call it after the end.');
    }
    this.isClosing = true;
    const wasIdle = this.calls.isIdle;
    const closed = this.calls.idle().then(() => this.use.close());
    closed.catch(() => undefined);
    // A write ends only after the inline handlers of its events. For one of those, the closing goes on unawaited.
    if (wasIdle || !(await callerNames()).includes(Transaction.prototype.runCommitHooks.name)) await closed;
  }

  /** Like `close`, but calls that outlast the deadline are cut off. */
  async closeBy(deadline: Deadline): Promise<void> {
    this.isClosing = true;
    await deadline.allows(this.calls.idle());
    await deadline.allows(this.use.close());
  }
}
