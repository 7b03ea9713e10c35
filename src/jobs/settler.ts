import { setTimeout as sleep } from 'node:timers/promises';
import type { Outcome, Settlement } from '../backends/contract/job-store.js';
import { Batcher } from '../foundation/batcher.js';
import { type LeaseKeeper, revoked } from './lease-keeper.js';
import type { Run } from './run.js';
import type { Runtime } from './runtime.js';

const RELEASE: Outcome = { kind: 'release' };
const LONGEST_PAUSE = 5000;
const PAUSE_WHILE_HELD = 500;

function bytesOf({ outcome }: Settlement): number {
  if (outcome.kind === 'release') return 0;
  if (outcome.kind === 'done') return outcome.result?.length ?? 0;
  return outcome.error.message.length + (outcome.error.stack?.length ?? 0);
}

/** Stores outcomes in batches, and keeps trying through an outage: the token makes a late write safe. */
export class Settler {
  private readonly prompt: Batcher<Settlement, boolean>;
  private readonly unhurried: Batcher<Settlement, boolean>;
  /** Those that the store could not write to at their last try. */
  private readonly held = new Set<Settlement>();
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
    const settlement = { queue, id, token, key, outcome };
    let isAccepted = await batcher.submit(settlement);
    while (this.held.delete(settlement) && !this.lastTry.signal.aborted) {
      await sleep(PAUSE_WHILE_HELD);
      isAccepted = await batcher.submit(settlement);
    }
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

  private readonly noteHeld = (settlement: Settlement, error: Error): void => {
    this.held.add(settlement);
    this.runtime.reporter.trouble('store the outcome of jobs', error);
  };

  private async send(settlements: Settlement[]): Promise<boolean[]> {
    const { signal } = this.lastTry;
    for (let pause = 100; ; pause = Math.min(pause * 2, LONGEST_PAUSE)) {
      try {
        return await this.runtime.backend.jobs.settle(settlements, this.noteHeld);
      } catch (error) {
        if (signal.aborted) return settlements.map(() => false);
        this.runtime.reporter.trouble('store the outcome of jobs', error);
        await sleep(pause, undefined, { signal }).catch(() => undefined);
      }
    }
  }
}
