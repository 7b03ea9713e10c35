import { setTimeout as sleep } from 'node:timers/promises';
import { FATAL_LAPSES } from '../backends/contract/job-store.js';
import { Activity } from '../foundation/activity.js';
import type { Run } from './run.js';

/**
 * Finds the job that kills its process without blaming its neighbours. A process runs one suspect at a time, and a
 * suspect on its last chance runs with nothing beside it.
 */
export class Quarantine {
  /** Handlers that are running in this process. */
  readonly handlers = new Activity();
  isOccupied = false;
  /** No other job may be claimed or started. */
  isExclusive = false;

  constructor(private readonly onLeave: () => void) {}

  /** Others get one lease to finish, and then have one without starts: a job may be waiting for another's result. */
  async makeRoomFor(suspect: Run): Promise<void> {
    if (suspect.job.lapses < FATAL_LAPSES - 1) return;
    this.isExclusive = true;
    await Promise.race([this.handlers.idle(), sleep(suspect.policy.lease, undefined, { ref: false })]);
    void sleep(suspect.policy.lease, undefined, { ref: false }).then(() => {
      if (suspect.phase !== 'running') return;
      this.isExclusive = false;
      this.onLeave();
    });
  }

  leave(): void {
    this.isOccupied = this.isExclusive = false;
    this.onLeave();
  }
}
