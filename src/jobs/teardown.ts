import type { JobRef } from '../backends/contract/job-store.js';
import type { Caller } from './handler-frames.js';
import type { Run } from './run.js';

/** With this many failures set aside, no more is claimed. */
const MOST_SET_ASIDE = 2000;

interface SetAside {
  readonly run: Run;
  readonly error: unknown;
}

/**
 * The time in which a framework destroys what handlers use. A queue is then worked only while a destroy hook waits for
 * it, and a failure says nothing about its job.
 */
export class Teardown {
  hasBegun = false;
  private beganAt = 0;
  private hookFrame: string | undefined;
  /** One without a queue is for all. */
  private readonly demands = new Set<{ readonly queue: string | undefined }>();
  private setAside: SetAside[] = [];

  /** Hooks that take `stalledAfter` ms may be waiting for a result in a way that the stack does not show. */
  constructor(
    private readonly stalledAfter: number,
    private readonly onChange: () => void,
    private readonly release: (runs: Run[]) => void,
  ) {}

  /** `hookFrame` names the function that awaits the destroy hooks. */
  begin(hookFrame: string): void {
    this.hasBegun = true;
    this.beganAt = performance.now();
    this.hookFrame = hookFrame;
    this.changed();
  }

  /** The hooks are over. */
  end(): void {
    this.hookFrame = undefined;
    this.changed();
  }

  get isUnderWay(): boolean {
    return this.hookFrame !== undefined;
  }

  holds(queue: string): boolean {
    return this.hasBegun && (!this.isDemanded(queue) || this.setAside.length >= MOST_SET_ASIDE);
  }

  /** A hook may, and so may a handler that a hook could be waiting for. Others may once the hooks have stalled. */
  mayDemand({ run, names }: Caller): boolean {
    if (this.isUnderWay && performance.now() - this.beganAt > this.stalledAfter) return true;
    return this.isUnderWay && (names.includes(this.hookFrame!) || (run !== undefined && this.isDemanded(run.queue)));
  }

  /** Has the queue, or all of them, worked until the returned function is called. */
  demand(queue?: string): () => void {
    const demand = { queue };
    this.demands.add(demand);
    this.changed();
    return () => {
      this.demands.delete(demand);
      this.changed();
    };
  }

  /** Keeps a failed job while its queue is worked: handed back, it would be claimed and fail again without end. */
  keeps(run: Run, error: unknown): boolean {
    const isOurs = run.phase === 'running' && (run.interruption ?? 'timeout') === 'timeout';
    if (!isOurs || !this.isDemanded(run.queue)) return false;
    run.phase = 'claimed';
    this.setAside.push({ run, error });
    return true;
  }

  failureOf({ queue, id }: JobRef): SetAside | undefined {
    return this.setAside.find(({ run }) => run.id === id && run.queue === queue);
  }

  private isDemanded(queue: string): boolean {
    if (!this.isUnderWay) return false;
    for (const demand of this.demands) if ((demand.queue ?? queue) === queue) return true;
    return false;
  }

  private changed(): void {
    if (!this.hasBegun) return;
    const free = this.setAside.filter(({ run }) => !this.isDemanded(run.queue));
    this.setAside = this.setAside.filter(({ run }) => this.isDemanded(run.queue));
    this.release(free.map(({ run }) => run));
    this.onChange();
  }
}
