import { setTimeout as sleep } from 'node:timers/promises';
import type { Outcome, Settlement } from '../backends/contract/job-store.js';
import { Batcher } from '../foundation/batcher.js';
import { type LeaseKeeper, revoked } from './lease-keeper.js';
import type { Run } from './run.js';
import type { Runtime } from './runtime.js';

const RELEASE: Outcome = { kind: 'release' };
const LONGEST_PAUSE = 5000;

function bytesOf({ outcome }: Settlement): number {
  if (outcome.kind === 'release') return 0;
  if (outcome.kind === 'done') return outcome.result?.length ?? 0;
  return outcome.error.message.length + (outcome.error.stack?.length ?? 0);
}

/** Stores outcomes in batches, and keeps trying through an outage: the token makes a late write safe. */
export class Settler {
  private readonly prompt: Batcher<Settlement, boolean>;
  private readonly unhurried: Batcher<Settlement, boolean>;
  private readonly lastTry = new AbortController();

  constructor(
    private readonly runtime: Runtime,
    private readonly leases: LeaseKeeper,
  ) {
    const limits = { parallel: 2, maxItems: 2000, maxBytes: 4 * 2 ** 20, bytesOf };
    this.prompt = new Batcher((settlements) => this.send(settlements), limits);
    this.unhurried = new Batcher((settlements) => this.send(settlements), { ...limits, parallel: 1, longestRest: 40 });
  }

  /** Never rejects. Resolves to false if the job was no longer ours. `isUnhurried`: no caller waits for this. */
  async settle(run: Run, outcome: Outcome, isUnhurried = false): Promise<boolean> {
    run.phase = 'settling';
    const { queue, id, token } = run;
    const { key } = run.job;
    // The next job of a key waits for this one's outcome.
    const batcher = isUnhurried && key === undefined ? this.unhurried : this.prompt;
    const isAccepted = await batcher.submit({ queue, id, token, key, outcome });
    if (!isAccepted) run.interrupt('revoked', revoked());
    this.leases.drop(run);
    return isAccepted;
  }

  async release(runs: readonly Run[]): Promise<void> {
    await Promise.all(runs.map((run) => this.settle(run, RELEASE)));
  }

  /** From now on a failed write is left: its jobs run again when their leases lapse. */
  stopRetrying(): void {
    this.lastTry.abort();
  }

  private async send(settlements: Settlement[]): Promise<boolean[]> {
    const { signal } = this.lastTry;
    for (let pause = 100; ; pause = Math.min(pause * 2, LONGEST_PAUSE)) {
      try {
        return await this.runtime.backend.jobs.settle(settlements);
      } catch (error) {
        if (signal.aborted) return settlements.map(() => false);
        this.runtime.reporter.trouble('store the outcome of jobs', error);
        await sleep(pause, undefined, { signal }).catch(() => undefined);
      }
    }
  }
}
