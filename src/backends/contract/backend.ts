import { isRecord, rule } from '../../foundation/options.js';
import { Transactions } from '../transactions.js';
import type { DocumentStore } from './document-store.js';
import type { JobStore } from './job-store.js';
import type { QueueStore } from './queue-store.js';
import type { ScheduleStore } from './schedule-store.js';
import type { SubscriptionStore } from './subscription-store.js';
import type { Session, TransactionHandle } from './transaction-handle.js';

/** A hint that it is worth asking the stores again. Notices may be lost, late or repeated. */
export type Notice =
  /** Jobs can be claimed. */
  | { readonly kind: 'ready'; readonly queue: string }
  /** Delayed or keyed jobs came, which `JobStore.survey` must look at. */
  | { readonly kind: 'pending'; readonly queue: string }
  /** The queue was paused or resumed, or one of its running jobs was cancelled or removed. */
  | { readonly kind: 'control'; readonly queue: string }
  /** Anything may have changed: notices were missed, or a schedule was set. */
  | { readonly kind: 'all' };

/** The storage contract. Extend it, and check the result with the conformance suite of `nestjs-deeme/testing`. */
export abstract class Backend {
  abstract readonly jobs: JobStore;
  abstract readonly queues: QueueStore;
  abstract readonly schedules: ScheduleStore;
  abstract readonly subscriptions: SubscriptionStore;
  abstract readonly documents: DocumentStore;

  /** Whether other processes can reach the same data. If so, every `Deeme` must name its `app`. */
  abstract readonly crossesProcesses: boolean;

  /** @internal Kept here so that all who share a backend share its transactions. */
  readonly transactions: Transactions = new Transactions(this);

  private users = 0;
  private opening: Promise<void> | undefined;
  /** Those who wait for `opening`, and how to tell `connect` that none is left. */
  private openers = { count: 0, gone: new AbortController() };
  private closing: Promise<void> = Promise.resolve();
  private lastStamp = 0;

  /** The store's time in epoch milliseconds, with no round trip. It may be an estimate, off by a few. */
  abstract now(): number;

  /** Calls `listener` with notices until the returned function is called. */
  abstract watch(listener: (notice: Notice) => void): () => void;

  /**
   * Commits all that `attempt` writes through its handle, or none of it. After a conflict with another writer it
   * calls `attempt` again, with a new handle. Any other rejection of `attempt` is passed on as it is.
   */
  abstract runTransaction<T>(attempt: (handle: TransactionHandle) => Promise<T>): Promise<T>;

  /** The handle for a transaction that the application opened. Throws if this backend cannot write in it. */
  abstract joinTransaction(session: Session): TransactionHandle;

  /**
   * For `health()`: rejects with the reason if this process cannot get its work done, as when writes are not
   * confirmed. Probes come often, so it must be cheap.
   */
  checkHealth?(): Promise<void>;

  /**
   * For a store that others can empty, as a test suite does. It looks whether that has happened, and makes the stores
   * usable again. Resolves to the `performance.now()` at which it last found so, or to `-Infinity`.
   */
  lastWipe?(): Promise<number>;

  /**
   * Makes the stores usable. It may be called again after a failure, and after `disconnect`. When `abandoned` aborts,
   * nobody waits for it any more, and it may release what it has opened and reject.
   */
  protected abstract connect(abandoned?: AbortSignal): Promise<void>;

  /** Releases what `connect` opened, and nothing that the application passed in. */
  protected abstract disconnect(): Promise<void>;

  /** Connects for the first user. Each call that resolves needs one `close`. `leaving` says that the caller gives up. */
  async open(leaving?: AbortSignal): Promise<void> {
    this.users++;
    if (!this.opening) this.openers = { count: 0, gone: new AbortController() };
    const { openers } = this;
    const opening = (this.opening ??= this.closing.then(() => this.connect(openers.gone.signal)));
    const leave = (): void => void (--openers.count === 0 && openers.gone.abort(leaving!.reason));
    const cameTooLate = openers.gone.signal.aborted;
    openers.count++;
    leaving?.addEventListener('abort', leave);
    try {
      await opening;
    } catch (error) {
      this.users--;
      if (this.opening === opening) this.opening = undefined;
      if (!cameTooLate || leaving?.aborted) throw error;
      await this.open(leaving);
    } finally {
      leaving?.removeEventListener('abort', leave);
    }
  }

  /** Disconnects when the last user has left. */
  async close(): Promise<void> {
    if (this.users === 0 || --this.users > 0) return;
    this.opening = undefined;
    const closing = this.disconnect();
    this.closing = closing.catch(() => undefined);
    await closing;
  }

  /** @internal Like `now`, but never the same twice: it orders what happens within one millisecond. */
  stamp(): number {
    return (this.lastStamp = Math.max(this.now(), this.lastStamp + 1 / 1024));
  }
}

export const aBackend = rule(
  'a Backend, such as new MemoryBackend() or new MongoBackend({ uri })',
  (value) => isRecord(value) && typeof value.runTransaction === 'function',
);
