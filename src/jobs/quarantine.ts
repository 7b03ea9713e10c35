import { setTimeout as sleep } from 'node:timers/promises';
import { FATAL_LAPSES } from '../backends/contract/job-store.js';
import { Activity } from '../foundation/activity.js';
import type { Results } from './results.js';
import type { Run } from './run.js';

/** How many suspects are looked through for one that a handler waits for. */
const SEARCHED = 500;

/** What a queue's consumer does for the quarantine. Neither call rejects. */
export interface SuspectSource {
  readonly queue: string;
  /** Claims up to `limit` suspects, and hands back all but the one that `choose` gives. */
  claim(limit: number, choose: (suspects: Run[]) => Run | undefined): Promise<void>;
  /** Takes the chosen one to its end. */
  execute(suspect: Run): Promise<void>;
}

function isOnLastChance(suspect: Run): boolean {
  return suspect.job.lapses >= FATAL_LAPSES - 1;
}

function forOneLease(suspect: Run, wait: Promise<void>): Promise<void> {
  return Promise.race([wait, sleep(suspect.policy.lease, undefined, { ref: false })]);
}

/**
 * Finds the job that kills its process without blaming its neighbours. A process starts one suspect at a time, and a
 * suspect on its last chance runs with nothing beside it. Each of these waits ends after one lease, because a job may
 * be waiting for another. But however long it runs, a last chance is shared with no other suspect, except for one
 * whose result a handler awaits.
 */
export class Quarantine {
  /** Handlers that are running in this process. */
  readonly handlers = new Activity();
  /** No other job may be claimed or started. */
  isExclusive = false;
  private isOccupied = false;
  private readonly running = new Map<Run, Promise<void>>();

  constructor(
    private readonly results: Results,
    private readonly onLeave: () => void,
  ) {}

  admits(queue: string): boolean {
    return !this.isOccupied && (!this.hasLastChance || this.results.awaitedByHandlers(queue).length > 0);
  }

  /** Never rejects. */
  async observe(source: SuspectSource): Promise<void> {
    this.isOccupied = true;
    const awaited = this.running.size > 0 ? this.results.awaitedByHandlers(source.queue) : [];
    const isAwaited = ({ job }: Run): boolean =>
      awaited.some(({ id, key }) => id === job.id || (key !== undefined && key === job.key));
    let first: Run | undefined;
    let suspect: Run | undefined;
    await source.claim(awaited.length > 0 ? SEARCHED : 1, (suspects) => {
      [first] = suspects;
      return (suspect = suspects.find(isAwaited) ?? suspects.find((each) => this.mayStart(each)));
    });
    if (suspect) await this.watch(suspect, source);
    else if (first && this.running.size > 0) await forOneLease(first, Promise.race(this.running.values()));
    this.isOccupied = this.isExclusive = false;
    this.onLeave();
  }

  private get hasLastChance(): boolean {
    return [...this.running.keys()].some(isOnLastChance);
  }

  private mayStart(suspect: Run): boolean {
    return this.running.size === 0 || !(this.hasLastChance || isOnLastChance(suspect));
  }

  private async watch(suspect: Run, source: SuspectSource): Promise<void> {
    this.isExclusive = isOnLastChance(suspect);
    if (this.isExclusive) await forOneLease(suspect, this.handlers.idle());
    const ended = source.execute(suspect).then(() => {
      this.running.delete(suspect);
      this.onLeave();
    });
    this.running.set(suspect, ended);
    await forOneLease(suspect, ended);
  }
}
