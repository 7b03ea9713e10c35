import type { ClaimedRef, StoredJob } from '../backends/contract/job-store.js';
import type { DeemeError } from '../emitter/deeme-error.js';
import { type Extras, readExtras } from './extras.js';
import type { Lease } from './lease-keeper.js';
import type { Policy } from './options.js';

/** Why a run's signal aborted. `revoked`: the store says that the job is no longer ours. `lapsed`: it has not said so in time. */
export type Interruption = 'timeout' | 'revoked' | 'lapsed' | 'shutdown';

/** One job under one claim, from the claim to its settlement. */
export class Run implements ClaimedRef {
  readonly queue: string;
  readonly id: string;
  readonly token: string;
  readonly extras: Extras;
  phase: 'claimed' | 'running' | 'settling' | 'over' = 'claimed';
  interruption: Interruption | undefined;
  reason: DeemeError | undefined;
  timeout: NodeJS.Timeout | undefined;
  /** Made on first use: most handlers never look, and a controller costs more than the rest of a run. */
  private controller: AbortController | undefined;

  constructor(
    readonly job: StoredJob,
    readonly lease: Lease,
    readonly policy: Policy,
  ) {
    this.queue = job.queue;
    this.id = job.id;
    this.token = lease.token;
    this.extras = readExtras(job.extras);
  }

  /** A lapsed lease counts here, since the job may have run. It does not count against `attempts`. */
  get attempt(): number {
    return this.job.failures + this.job.lapses + 1;
  }

  get signal(): AbortSignal {
    this.controller ??= new AbortController();
    if (this.reason) this.controller.abort(this.reason);
    return this.controller.signal;
  }

  /** If so, a handler that returns after an interruption may have stopped half-way. */
  get wasSignalSeen(): boolean {
    return this.controller !== undefined;
  }

  interrupt(interruption: Interruption, reason: DeemeError): void {
    if (this.interruption) return;
    this.interruption = interruption;
    this.reason = reason;
    this.controller?.abort(reason);
  }
}
