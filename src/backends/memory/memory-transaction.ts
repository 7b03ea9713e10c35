import { setTimeout as sleep } from 'node:timers/promises';
import { DeemeError } from '../../emitter/deeme-error.js';
import type { TransactionHandle } from '../contract/transaction-handle.js';

/** The driver gives up after the same time. */
const RETRY_FOR = 120_000;

/** Makes the transaction start again. */
export class WriteConflict extends DeemeError {
  constructor() {
    super('WRITE_CONFLICT', 'Another writer changed the same data during this transaction. Run it again.');
  }
}

/** What one store has written in a transaction, unseen by others until the commit. */
export interface StagedWrites {
  /** Throws `WriteConflict` if the writes no longer fit what is committed. */
  verify(): void;
  /** Cannot fail. */
  apply(): void;
  /** Called last, after a commit and after a rollback. */
  end?(): void;
}

export class MemoryTransaction implements TransactionHandle {
  readonly session = undefined;
  private readonly staged = new Map<object, StagedWrites>();

  static async run<T>(attempt: (handle: TransactionHandle) => Promise<T>): Promise<T> {
    const deadline = performance.now() + RETRY_FOR;
    for (let conflicts = 0; ; conflicts++) {
      const transaction = new MemoryTransaction();
      try {
        const result = await attempt(transaction);
        for (const writes of transaction.staged.values()) writes.verify();
        for (const writes of transaction.staged.values()) writes.apply();
        return result;
      } catch (error) {
        if (!(error instanceof WriteConflict) || performance.now() > deadline) throw error;
      } finally {
        for (const writes of transaction.staged.values()) writes.end?.();
      }
      await sleep(Math.random() * Math.min(2 ** conflicts, 50));
    }
  }

  /** The writes of `store` in this transaction; `create` makes them on first use. */
  writesOf<Writes extends StagedWrites>(store: object, create: () => Writes): Writes {
    if (!this.staged.has(store)) this.staged.set(store, create());
    return this.staged.get(store) as Writes;
  }
}
