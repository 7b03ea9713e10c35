import type { JobState, StoredError } from '../backends/contract/job-store.js';

export interface Backlog extends Readonly<Record<JobState, number>> {
  /** The part of `waiting` that is not due yet. */
  readonly delayed: number;
  /** The part of `running` whose lease has run out, and that no worker has taken back yet. */
  readonly lapsed: number;
  /** Milliseconds since the longest-waiting job that could start became due. Undefined if none could. */
  readonly oldestDueAge: number | undefined;
  readonly paused: boolean;
}

export interface QueueInfo extends Backlog {
  /** What the other methods take as `queue`. */
  readonly name: string;
  readonly kind: 'job' | 'event';
  /** For people: a job queue's name, or `app/subscription`. Two queues may share one. */
  readonly label: string;
}

export interface SubscriptionInfo extends Backlog {
  /** Undefined for a summary of bindings, each of which has its own. */
  readonly id: string | undefined;
  readonly app: string;
  readonly name: string;
  /** In a summary of bindings, the first few. */
  readonly events: readonly string[];
  readonly delivery: 'direct' | 'queued' | 'broadcast';
  readonly once: boolean;
  /** How many bindings this entry stands for. 0 for a subscription that processes hold. */
  readonly bindings: number;
  /** Its own queue first, then those that it took over. */
  readonly queues: readonly string[];
  readonly dormant: boolean;
  /** Dormant for so long that it no longer collects events. */
  readonly expired: boolean;
  /** When a process last held it. Bindings need no holder. */
  readonly seenAt: Date | undefined;
}

export interface BindingInfo {
  readonly id: string;
  readonly app: string;
  /** The handler's name, or 'portable'. */
  readonly name: string;
  readonly events: readonly string[];
  readonly once: boolean;
  readonly createdAt: Date;
}

export interface JobInfo {
  readonly queue: string;
  readonly id: string;
  readonly state: JobState;
  /** Its state is `running`, but its lease has run out, and no worker has taken it back yet. */
  readonly lapsed: boolean;
  /** Set if the job delivers an event. */
  readonly event: string | undefined;
  /** A job's data, an event's arguments, or a portable function's source. */
  readonly data: unknown;
  /** Something stored with the job was damaged outside this package, and is left out here. */
  readonly corrupt: boolean;
  readonly failures: number;
  readonly lapses: number;
  readonly priority: number;
  readonly key: string | undefined;
  readonly createdAt: Date;
  readonly dueAt: Date | undefined;
  readonly finishedAt: Date | undefined;
  readonly progress: unknown;
  readonly result: unknown;
  /** The latest failure. */
  readonly error: StoredError | undefined;
}

export interface Page<Item> {
  readonly items: Item[];
  /** Where the next page starts. Undefined on the last. */
  readonly nextOffset: number | undefined;
}

export interface ScheduleInfo {
  readonly name: string;
  readonly queue: string;
  readonly cron?: string;
  readonly timezone?: string;
  /** Milliseconds. */
  readonly every?: number;
  readonly nextAt: Date;
}

export interface ThroughputPoint {
  /** The start of its step. */
  readonly at: Date;
  readonly done: number;
  readonly dead: number;
}
