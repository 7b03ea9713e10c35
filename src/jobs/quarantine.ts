import { setTimeout as sleep } from 'node:timers/promises';
import { FATAL_LAPSES } from '../backends/contract/job-store.js';
import { Activity } from '../foundation/activity.js';
import type { Run } from './run.js';

/**
 * Finds the job that kills its process without blaming its neighbours. A process starts one suspect at a time, and a
 * suspect on its last chance runs with nothing beside it. Each wait ends after one lease, because a job may be waiting
 * for another's result.
 */
export class Quarantine {
  /** Handlers that are running in this process. */
  readonly handlers = new Activity();
  isOccupied = false;
  /** No other job may be claimed or started. */
  isExclusive = false;

  constructor(private readonly onLeave: () => void) {}

  /** `claim` gives a suspect, if there is one, and `execute` takes it to its end. Neither rejects. */
  async observe(claim: () => Promise<Run | undefined>, execute: (suspect: Run) => Promise<void>): Promise<void> {
    this.isOccupied = true;
    const suspect = await claim();
    if (suspect) {
      const forOneLease = (wait: Promise<void>): Promise<void> =>
        Promise.race([wait, sleep(suspect.policy.lease, undefined, { ref: false })]);
      this.isExclusive = suspect.job.lapses >= FATAL_LAPSES - 1;
      if (this.isExclusive) await forOneLease(this.handlers.idle());
      await forOneLease(execute(suspect));
    }
    this.isOccupied = this.isExclusive = false;
    this.onLeave();
  }
}
