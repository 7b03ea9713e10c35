import type { mongo } from 'mongoose';
import { DeemeError } from '../../emitter/deeme-error.js';
import { inEmptyContext } from '../../foundation/empty-context.js';
import { isUnreachable } from '../../foundation/outage.js';
import { unlessAborted } from '../../foundation/time-limit.js';
import { WaitingRoom } from '../../foundation/waiting-room.js';
import { Backend, type Notice } from '../contract/backend.js';
import type { DocumentStore } from '../contract/document-store.js';
import type { JobStore } from '../contract/job-store.js';
import type { QueueStore } from '../contract/queue-store.js';
import type { ScheduleStore } from '../contract/schedule-store.js';
import type { SubscriptionStore } from '../contract/subscription-store.js';
import type { Session, TransactionHandle } from '../contract/transaction-handle.js';
import { Warnings } from '../warnings.js';
import { MongoDocumentStore } from './documents/mongo-document-store.js';
import { withWaitingRoom } from './documents/with-waiting-room.js';
import { despiteStepDowns } from './elections.js';
import { HealthCheck } from './health-check.js';
import { JobTable } from './jobs/job-table.js';
import { mongoJobStore } from './jobs/mongo-job-store.js';
import { type MongoBackendOptions, MongoLink } from './mongo-link.js';
import { MongoQueueStore } from './mongo-queue-store.js';
import { MongoScheduleStore } from './mongo-schedule-store.js';
import { MongoSubscriptionStore } from './mongo-subscription-store.js';
import { ServerClock } from './server-clock.js';
import { finalError, isTransient, storageError, withStorageErrors } from './storage-error.js';
import { StoredFormat } from './stored-format.js';
import { WakeUps } from './wake-ups.js';
import { withIndexRepair } from './with-index-repair.js';

/** Keeps everything in one MongoDB database, 6.0 or later. Nothing connects until its first user starts. */
export class MongoBackend extends Backend {
  readonly crossesProcesses: boolean = true;
  readonly jobs: JobStore;
  readonly queues: QueueStore;
  readonly schedules: ScheduleStore;
  readonly subscriptions: SubscriptionStore;
  readonly documents: DocumentStore;

  private readonly link: MongoLink;
  private readonly format: StoredFormat;
  private readonly clock: ServerClock;
  private readonly wakeUps: WakeUps;
  private readonly healthCheck: HealthCheck;
  private readonly transactionRoom = new WaitingRoom();

  constructor(options: MongoBackendOptions) {
    super();
    this.link = new MongoLink(options, Warnings.of(this));
    this.format = new StoredFormat(this.link);
    this.clock = new ServerClock(this.link);
    this.wakeUps = new WakeUps(this.link, this.format);
    this.healthCheck = new HealthCheck(this.link);
    const { note } = this.healthCheck;
    this.jobs = withStorageErrors(
      withIndexRepair(mongoJobStore(new JobTable(this.format, this.clock, this.wakeUps)), this.format),
      note,
    );
    this.queues = withStorageErrors(new MongoQueueStore(this.format, this.wakeUps));
    this.schedules = withStorageErrors(new MongoScheduleStore(this.format, this.wakeUps), note);
    this.subscriptions = withStorageErrors(new MongoSubscriptionStore(this.format), note);
    this.documents = withWaitingRoom(new MongoDocumentStore(this.link));
  }

  now(): number {
    return this.clock.now();
  }

  watch(listener: (notice: Notice) => void): () => void {
    return this.wakeUps.watch(listener);
  }

  override checkHealth(): Promise<void> {
    return this.healthCheck.check();
  }

  /** @internal Gives up every request that is silent for `limit` ms, until this is called without one. */
  hurry(limit?: number): void {
    this.link.hurry(limit);
  }

  override lastWipe(): Promise<number> {
    return this.format.lastWipe().catch((error: unknown) => Promise.reject(storageError(error)));
  }

  /** @internal For the command, before it opens the backend. */
  useAs(use: 'change' | 'read'): void {
    this.format.use = use;
  }

  /** @internal */
  get databaseName(): string {
    return this.link.db.databaseName;
  }

  /** @internal For the command. Resolves to whether an upgrade was pending. */
  async finishUpgrade(): Promise<boolean> {
    await this.open();
    try {
      return await this.format.finishUpgrade(this.now());
    } catch (error) {
      throw storageError(error);
    } finally {
      await this.close();
    }
  }

  runTransaction<T>(attempt: (handle: TransactionHandle) => Promise<T>): Promise<T> {
    return this.transactionRoom.during(() => this.transact(attempt));
  }

  private async transact<T>(attempt: (handle: TransactionHandle) => Promise<T>): Promise<T> {
    if (!this.link.isReplicated) {
      throw new DeemeError(
        'TRANSACTIONS_UNSUPPORTED',
        'Transactions need a replica set, and this MongoDB server is standalone. One member is enough: ' +
          'start mongod with "--replSet rs0", then run "rs.initiate()" once in mongosh.',
      );
    }
    const session = this.link.client.startSession();
    const options: mongo.TransactionOptions = {
      readPreference: 'primary',
      readConcern: { level: 'snapshot' },
      writeConcern: this.link.writeConcern,
    };
    let thrownByAttempt: unknown;
    const run = (): Promise<T> =>
      attempt({ session }).catch((error: unknown) => {
        throw (thrownByAttempt = error);
      });
    try {
      return await session.withTransaction(run, options);
    } catch (error) {
      // The driver has stopped retrying, so a lost connection need not keep its label.
      if (isTransient(error) && isUnreachable(finalError(error))) throw finalError(error);
      throw error === thrownByAttempt ? error : storageError(error);
    } finally {
      // One that is still open has lost its commit or abort, and is being ended.
      if (!session.inTransaction()) await session.endSession();
    }
  }

  joinTransaction(session: Session): TransactionHandle {
    if (!this.link.isClientOf(session)) {
      throw new DeemeError(
        'FOREIGN_SESSION',
        'The session comes from another MongoDB client. Give the backend the connection that started the session.',
      );
    }
    if (session.hasEnded || !session.inTransaction()) {
      throw new DeemeError(
        'NO_TRANSACTION',
        'The session has no open transaction. Start one, or leave the session out.',
      );
    }
    return { session };
  }

  protected async connect(abandoned?: AbortSignal): Promise<void> {
    try {
      await inEmptyContext(async () => {
        await unlessAborted(this.link.open(abandoned), abandoned);
        await unlessAborted(
          despiteStepDowns(() => this.format.open(), abandoned),
          abandoned,
        );
        await unlessAborted(this.clock.start(), abandoned);
      });
      this.wakeUps.start();
    } catch (error) {
      await this.disconnect();
      throw storageError(error);
    }
  }

  protected async disconnect(): Promise<void> {
    this.clock.stop();
    await this.wakeUps.stop();
    await this.link.close();
  }
}
