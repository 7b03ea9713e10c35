export interface Rate {
  readonly max: number;
  /** The window's length in milliseconds. */
  readonly per: number;
}

export interface Permits {
  readonly granted: number;
  /** What is left in the window after this grant. */
  readonly left: number;
  /** Milliseconds until the oldest grant leaves the window. */
  readonly refillIn: number;
}

/** What holds for a whole queue, across processes. */
export interface QueueStore {
  setPaused(queue: string, paused: boolean): Promise<void>;

  pausedQueues(): Promise<string[]>;

  /** Atomically grants up to `wanted` starts, so that no span of `per` ms holds more than `max`. 0 only looks. */
  takePermits(queue: string, rate: Rate, wanted: number): Promise<Permits>;

  /** Drops what is kept about a queue that will not be used again. */
  forget(queue: string): Promise<void>;
}
