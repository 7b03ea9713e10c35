import type { NewJob } from '../backends/contract/job-store.js';
import type { SubscriptionRecord } from '../backends/contract/subscription-store.js';
import type { Transaction } from '../backends/transactions.js';
import { afterMicrotasks } from '../foundation/after-microtasks.js';
import type { Engine } from '../jobs/engine.js';
import { deliveryOf, type Emitted } from './deliveries.js';

const EVENTS_KEPT = 1000;

/** The deliveries that one emit wrote on a guess. */
export interface EarlyWrite {
  /** Resolves to true once they are written, if they are those of `records`. Otherwise it takes them back. */
  confirm(records: readonly SubscriptionRecord[]): Promise<boolean>;
  /** Lets the transaction's later emits go on. */
  end(): void;
}

/**
 * Lets an emit in a transaction write for the subscribers that its event had last time, while it asks who they are now.
 * That saves a round trip. Nobody sees a wrong guess, because it is taken back before the commit.
 */
export class EarlyDeliveries {
  private readonly lastSubscribers = new Map<string, readonly SubscriptionRecord[]>();
  private readonly turns = new WeakMap<Transaction, Promise<void>>();

  constructor(private readonly engine: Engine) {}

  /** What a later emit must wait for, or it would overtake one that has to write again. */
  turnIn(transaction: Transaction): Promise<void> | undefined {
    return this.turns.get(transaction);
  }

  remember(event: string, records: readonly SubscriptionRecord[]): void {
    if (this.lastSubscribers.size >= EVENTS_KEPT) this.lastSubscribers.clear();
    const isWorthIt = records.length > 0 && !records.some(({ once }) => once);
    if (isWorthIt && this.engine.runtime.backend.jobs.withdraw) this.lastSubscribers.set(event, records);
    else this.lastSubscribers.delete(event);
  }

  /** The emit must have no `id`, whose job may exist already, and no `key`, whose order a second write could upset. */
  write(event: string, encode: () => Emitted, transaction: Transaction): EarlyWrite | undefined {
    const guess = this.lastSubscribers.get(event);
    if (!guess || !transaction.isOurs || !transaction.hasBegun || this.turns.has(transaction)) return undefined;
    const { runtime, producer } = this.engine;
    const now = runtime.backend.now();
    const jobsOf = (records: readonly SubscriptionRecord[]): NewJob[] =>
      records.map((record) => deliveryOf(runtime, record, encode(), now));
    let jobs: NewJob[];
    try {
      jobs = jobsOf(guess);
    } catch {
      // The payload is an error only if someone still subscribes.
      return undefined;
    }
    // After the lookup has left: its answer takes more work, which then overlaps the wait for ours.
    const written = new Promise<void>(afterMicrotasks).then(() => producer.addMany(jobs, transaction));
    written.catch(() => undefined);
    let endTurn!: () => void;
    this.turns.set(transaction, new Promise((resolve) => (endTurn = resolve)));
    return {
      end: (): void => {
        this.turns.delete(transaction);
        endTurn();
      },
      confirm: async (records): Promise<boolean> => {
        const isRight = records.length === jobs.length && jobsOf(records).every((job, at) => isSame(job, jobs[at]!));
        await written;
        if (!isRight) await transaction.send((handle) => runtime.backend.jobs.withdraw!(jobs, handle));
        return isRight;
      },
    };
  }
}

function isSame(a: NewJob, b: NewJob): boolean {
  return a.queue === b.queue && a.id === b.id && a.extras === b.extras;
}
