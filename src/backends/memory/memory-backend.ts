import { DeemeError } from '../../emitter/deeme-error.js';
import { Backend, type Notice } from '../contract/backend.js';
import type { DocumentStore } from '../contract/document-store.js';
import type { JobStore } from '../contract/job-store.js';
import type { QueueStore } from '../contract/queue-store.js';
import type { ScheduleStore } from '../contract/schedule-store.js';
import type { SubscriptionStore } from '../contract/subscription-store.js';
import type { TransactionHandle } from '../contract/transaction-handle.js';
import { Notices } from '../notices.js';
import { MemoryDocumentStore } from './documents/memory-document-store.js';
import { MemoryClock } from './memory-clock.js';
import { MemoryJobStore } from './memory-job-store.js';
import { MemoryQueueStore } from './memory-queue-store.js';
import { MemoryScheduleStore } from './memory-schedule-store.js';
import { MemorySubscriptionStore } from './memory-subscription-store.js';
import { MemoryTransaction } from './memory-transaction.js';

/** Keeps everything in this object. The data outlives `close`, so a test can restart an app on it. */
export class MemoryBackend extends Backend {
  /** @internal */
  protected readonly clock = new MemoryClock();
  /** @internal */
  protected readonly notices = new Notices();
  private readonly queueStore = new MemoryQueueStore(this.clock, this.notices);

  readonly crossesProcesses: boolean = false;
  readonly queues: QueueStore = this.queueStore;
  readonly jobs: JobStore = new MemoryJobStore(this.clock, this.notices, this.queueStore);
  readonly schedules: ScheduleStore = new MemoryScheduleStore(this.notices);
  readonly subscriptions: SubscriptionStore = new MemorySubscriptionStore(this.clock);
  readonly documents: DocumentStore = new MemoryDocumentStore(this.clock);

  now(): number {
    return this.clock.now();
  }

  watch(listener: (notice: Notice) => void): () => void {
    return this.notices.watch(listener);
  }

  runTransaction<T>(attempt: (handle: TransactionHandle) => Promise<T>): Promise<T> {
    return MemoryTransaction.run(attempt);
  }

  joinTransaction(): TransactionHandle {
    throw new DeemeError(
      'FOREIGN_SESSION',
      'The memory backend cannot join a MongoDB session. Use transaction(), or the mongo backend.',
    );
  }

  protected async connect(): Promise<void> {}

  protected async disconnect(): Promise<void> {}
}
