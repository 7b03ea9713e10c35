import type { Claim, ClaimedRef, StoredJob } from '../backends/contract/job-store.js';
import { DeemeError } from '../emitter/deeme-error.js';
import { Batcher } from '../foundation/batcher.js';
import { inEmptyContext } from '../foundation/empty-context.js';
import type { Policy } from './options.js';
import { Run } from './run.js';
import type { Runtime } from './runtime.js';

/** The jobs of one claim. Its times are on the monotonic clock, taken before each request, so they err early. */
export interface Lease extends Claim {
  readonly runs: Set<Run>;
  renewedAt: number;
  /** When the latest renewal was sent, whatever came of it. */
  triedAt: number;
  renewing: Promise<void> | undefined;
  /** A check was asked for during a renewal, whose answer may be too old for it. */
  isDoubted: boolean;
  renewal?: NodeJS.Timeout;
  expiry?: NodeJS.Timeout;
}

export function revoked(): DeemeError {
  return new DeemeError('LEASE_LOST', 'The job was cancelled or removed, or another worker has taken it over.');
}

function notRenewable(): DeemeError {
  return new DeemeError('LEASE_LOST', "The job's lease could not be renewed, so another worker may take it.");
}

/** Renewals come at a third of a lease, so one that is half spent has missed its turn. */
export function isHalfSpent(lease: Lease, now: number): boolean {
  return now - lease.renewedAt > lease.lease / 2;
}

export function isSpent(lease: Lease, now: number): boolean {
  return now - lease.renewedAt > lease.lease;
}

/** Renews leases, and aborts the signals of jobs that are no longer ours. */
export class LeaseKeeper {
  private readonly leases = new Set<Lease>();
  private readonly renewals: Batcher<Run, boolean>;
  /** Those that the store could not write to at their last renewal. */
  private readonly held = new WeakSet<ClaimedRef>();

  constructor(private readonly runtime: Runtime) {
    const noteHeld = (run: ClaimedRef, error: Error): void => {
      this.held.add(run);
      runtime.reporter.trouble('renew leases', error);
    };
    this.renewals = new Batcher((runs) => runtime.backend.jobs.renew(runs, noteHeld), { parallel: 2, maxItems: 2000 });
  }

  get runs(): Run[] {
    return [...this.leases].flatMap((lease) => [...lease.runs]);
  }

  /** `askedAt` is when the claim was sent. */
  hold(jobs: readonly StoredJob[], token: string, askedAt: number, policy: Policy): Run[] {
    if (jobs.length === 0) return [];
    const lease: Lease = {
      token,
      lease: policy.lease,
      runs: new Set(),
      renewedAt: askedAt,
      triedAt: askedAt,
      renewing: undefined,
      isDoubted: false,
    };
    const runs = jobs.map((job) => new Run(job, lease, policy));
    for (const run of runs) lease.runs.add(run);
    this.leases.add(lease);
    inEmptyContext(() => {
      // At a third of its length, so that one renewal may fail.
      lease.renewal = setInterval(() => void this.renew(lease), policy.lease / 3).unref();
      this.watchExpiry(lease);
    });
    return runs;
  }

  drop(run: Run): void {
    const { lease } = run;
    run.phase = 'over';
    lease.runs.delete(run);
    if (lease.runs.size === 0) this.end(lease);
  }

  /** Asks the store at once about this queue's jobs, or about all that it has not been asked about for `age` ms. */
  check(which: { queue: string } | { age: number }): void {
    const now = performance.now();
    for (const lease of this.leases) {
      const [first] = lease.runs;
      if ('age' in which ? now - lease.renewedAt < which.age : first?.queue !== which.queue) continue;
      lease.isDoubted = 'queue' in which;
      void this.renew(lease);
    }
  }

  /** Renews the leases that have missed their turn. False while there is one that a blocking handler could cost us. */
  catchUp(now: number): boolean {
    let isCaughtUp = true;
    for (const lease of this.leases) {
      if (!isHalfSpent(lease, now) || isSpent(lease, now)) continue;
      isCaughtUp = false;
      if (now - lease.triedAt > lease.lease / 10) void this.renew(lease);
    }
    return isCaughtUp;
  }

  /** Never rejects. */
  async renew(lease: Lease): Promise<void> {
    if (this.leases.has(lease)) await (lease.renewing ??= inEmptyContext(() => this.sendRenewal(lease)));
  }

  private async sendRenewal(lease: Lease): Promise<void> {
    lease.isDoubted = false;
    const askedAt = (lease.triedAt = performance.now());
    // A run that is left to lapse must not be kept alive.
    const runs = [...lease.runs].filter((run) => run.interruption !== 'lapsed' && run.interruption !== 'revoked');
    try {
      const stillOurs = await Promise.all(runs.map((run) => this.renewals.submit(run)));
      runs.forEach((run, index) => {
        // The lease goes on for its other jobs, so its timer would not tell this one that it has run out.
        if (this.held.delete(run)) interrupt(run, 'lapsed', notRenewable);
        else if (!stillOurs[index]) interrupt(run, 'revoked', revoked);
      });
      lease.renewedAt = askedAt;
      if (this.leases.has(lease)) this.watchExpiry(lease);
    } catch (error) {
      if (this.leases.has(lease)) this.runtime.reporter.trouble('renew leases', error);
    }
    lease.renewing = undefined;
    if (lease.isDoubted) void this.renew(lease);
  }

  private watchExpiry(lease: Lease): void {
    const lapsed = (): DeemeError =>
      new DeemeError(
        'LEASE_LOST',
        `The job's lease was not renewed for ${lease.lease} ms, so another worker may take it.`,
      );
    const lapse = (): void => lease.runs.forEach((run) => interrupt(run, 'lapsed', lapsed));
    const left = lease.renewedAt + lease.lease - performance.now();
    clearTimeout(lease.expiry);
    if (left <= 0) lapse();
    else lease.expiry = setTimeout(lapse, left).unref();
  }

  private end(lease: Lease): void {
    clearInterval(lease.renewal);
    clearTimeout(lease.expiry);
    this.leases.delete(lease);
  }
}

/** A run that is being settled is left alone: the answer to its settlement tells. */
function interrupt(run: Run, interruption: 'revoked' | 'lapsed', reason: () => DeemeError): void {
  if (!run.interruption && (run.phase === 'claimed' || run.phase === 'running')) run.interrupt(interruption, reason());
}
