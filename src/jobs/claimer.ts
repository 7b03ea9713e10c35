import type { NewJob } from '../backends/contract/job-store.js';
import { quote } from '../foundation/options.js';
import type { LeaseKeeper } from './lease-keeper.js';
import type { Policy } from './options.js';
import type { Producer } from './producer.js';
import type { Run } from './run.js';
import type { Runtime } from './runtime.js';
import type { Settler } from './settler.js';

/** Payload characters in one claim, and in all that a queue's consumer holds unstarted. */
export const CLAIM_BYTES = 4 * 2 ** 20;

export interface Claimed {
  readonly runs: Run[];
  readonly more: boolean;
  readonly paused: boolean;
  /** Milliseconds until the rate limit allows another claim. */
  readonly wait?: number;
}

/** Which of a queue's jobs a claim is for. */
export type Source = 'ready' | 'suspects' | { readonly reservedExcept: readonly string[] };

/** Makes one claim, within the queue's rate limit, and puts its jobs under a lease. */
export class Claimer {
  constructor(
    private readonly runtime: Runtime,
    private readonly producer: Producer,
    private readonly leases: LeaseKeeper,
    private readonly settler: Settler,
  ) {}

  async claim(
    queue: string,
    policy: Policy,
    limit: number,
    source: Source = 'ready',
    declines?: (run: Run) => boolean,
  ): Promise<Claimed> {
    const { rate } = policy;
    if (!rate) return this.claimNow(queue, policy, limit, source);
    const { queues } = this.runtime.backend;
    const before = await queues.takePermits(queue, rate, 0);
    if (before.left === 0) return { runs: [], more: true, paused: false, wait: before.refillIn };
    const claimed = await this.claimNow(queue, policy, Math.min(limit, before.left), source);
    const starts = claimed.runs.filter((run) => !declines?.(run));
    if (starts.length === 0) return claimed;
    // Permits are taken last, so that none is spent on a job that a rival got, and their time is that of the start.
    const { granted } = await queues.takePermits(queue, rate, starts.length).catch(async (error: unknown) => {
      await this.settler.release(claimed.runs);
      throw error;
    });
    const refused = new Set(starts.slice(granted));
    await this.settler.release([...refused]);
    return { ...claimed, runs: claimed.runs.filter((run) => !refused.has(run)) };
  }

  /** Stores a job as already ours. Resolves to nothing if its id exists. */
  async addClaimed(job: NewJob, policy: Policy): Promise<Run | undefined> {
    const token = this.runtime.ids.next();
    const askedAt = performance.now();
    if (!(await this.producer.add({ ...job, claim: { token, lease: policy.lease } }))) return undefined;
    return this.leases.hold([{ ...job, state: 'running', failures: 0, lapses: 0 }], token, askedAt, policy)[0];
  }

  private async claimNow(queue: string, policy: Policy, limit: number, source: Source): Promise<Claimed> {
    const token = this.runtime.ids.next();
    const askedAt = performance.now();
    const request = {
      queue,
      limit,
      token,
      lease: policy.lease,
      maxBytes: CLAIM_BYTES,
      suspects: source === 'suspects',
    };
    const store = this.runtime.backend.jobs;
    const { jobs, more, paused } = await (typeof source === 'object'
      ? store.claimReserved!(request, source.reservedExcept)
      : store.claim(request));
    this.runtime.reporter.trace?.(`claim ${quote(queue)} (${jobs.length} of ${limit} jobs)`);
    return { runs: this.leases.hold(jobs, token, askedAt, policy), more, paused };
  }
}
