import { DeemeError } from '../../emitter/deeme-error.js';
import { isUnreachable } from '../../foundation/outage.js';
import type { MongoLink } from './mongo-link.js';
import { codeOf, finalError } from './storage-error.js';
import { META } from './stored-format.js';

/** A confirmed write answers for the probes of this long. */
const WRITE_EVERY = 1000;

const FAILURES_IN_A_ROW = 3;

/** Work that has not been tried again for this long is no longer wanted. Retries come at least twice as often. */
const FORGET_AFTER = 10_000;

const UNAUTHORIZED = 13;

/** The store methods that background loops repeat, and what each completes "Could not ..." with. */
const BACKGROUND_WORK: Readonly<Record<string, string>> = {
  claim: 'claim jobs',
  renew: 'renew leases',
  settle: 'store the outcome of jobs',
  survey: 'read the queues',
  advance: 'run the schedules',
  touch: 'renew subscriptions',
};

/** Knows whether this process can get its work done. */
export class HealthCheck {
  private readonly failing = new Map<string, { times: number; at: number; error: Error }>();
  private writing: Promise<void> | undefined;
  private writtenAt = -Infinity;

  constructor(private readonly link: MongoLink) {}

  /** Hears how each call of a store ended. An outage is left to the probe, which also sees its end at once. */
  readonly note = (method: string, args: readonly unknown[], error?: Error): void => {
    if ((!error && this.failing.size === 0) || !BACKGROUND_WORK[method] || isUnreachable(error)) return;
    const queue = method === 'claim' ? ` of "${(args[0] as { queue: string }).queue}"` : '';
    const work = BACKGROUND_WORK[method] + queue;
    this.forgetOld();
    if (!error) this.failing.delete(work);
    else this.failing.set(work, { times: (this.failing.get(work)?.times ?? 0) + 1, at: performance.now(), error });
  };

  async check(): Promise<void> {
    if (this.link.isStalled) {
      throw new DeemeError(
        'UNREACHABLE',
        'A request has had no answer, and MongoDB is not working on it. ' +
          'Check that no firewall or proxy drops connections silently.',
      );
    }
    this.forgetOld();
    for (const [work, { times, error }] of this.failing) {
      if (times < FAILURES_IN_A_ROW) continue;
      throw new DeemeError('STORAGE_FAILED', `Could not ${work}, ${times} times in a row. ${error.message}`);
    }
    if (performance.now() - this.writtenAt < WRITE_EVERY) return;
    await (this.writing ??= this.write().finally(() => (this.writing = undefined)));
  }

  private forgetOld(): void {
    for (const [work, { at }] of this.failing) if (performance.now() - at > FORGET_AFTER) this.failing.delete(work);
  }

  /** The row has no `wake`, so no change stream passes it on. */
  private async write(): Promise<void> {
    try {
      const meta = this.link.collection<{ _id: string; probes: number }>(META);
      await meta.updateOne({ _id: 'health' }, { $inc: { probes: 1 } }, { upsert: true });
    } catch (error) {
      // A monitor may connect as a user who can only read.
      if (codeOf(error) !== UNAUTHORIZED) throw finalError(error);
    }
    this.writtenAt = performance.now();
  }
}
