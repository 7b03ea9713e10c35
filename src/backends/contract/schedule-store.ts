export type Timing = { readonly cron: string; readonly timezone: string } | { readonly every: number };

export interface StoredSchedule {
  readonly name: string;
  readonly timing: Timing;
  readonly queue: string;
  readonly payload: string;
  readonly extras?: string | undefined;
  readonly priority: number;
  readonly key?: string | undefined;
  /** The next occurrence that has no job yet, in epoch milliseconds. */
  readonly nextAt: number;
}

export interface ScheduleStore {
  /** Atomically creates or replaces the schedule of that name. If its timing is the same, the stored `nextAt` stays. */
  put(schedule: StoredSchedule): Promise<void>;

  /** Atomically sets `nextAt` to `to` if it still is `from`. */
  advance(name: string, from: number, to: number): Promise<void>;

  remove(name: string): Promise<boolean>;

  /** Soonest first. */
  list(limit?: number): Promise<StoredSchedule[]>;
}
