import type { Undeclared } from '../emitter/event-map.js';

/** Augment it with the arguments of each event: `interface DeemeEvents { roar: [times: number] }`. */
// eslint-disable-next-line @typescript-eslint/no-empty-object-type
export interface DeemeEvents {}

export type Delivery = 'direct' | 'queued' | 'broadcast' | 'local';

/** The first argument of a handler with `{ context: true }`. */
export interface EventContext<Data = Undeclared> {
  /** The name that was emitted. */
  readonly event: string;
  /** The emit's id: the same for every subscription, and on every attempt. */
  readonly id: string;
  readonly attempt: number;
  readonly signal: AbortSignal;
  /** The `data` of a binding. */
  readonly data: Data;
}

export interface Subscription {
  readonly id: string;
  /** The name, pattern or list that it was made with. */
  readonly event: string | symbol | readonly string[];
  readonly name: string;
  readonly app: string;
  readonly delivery: Delivery;
  readonly once: boolean;
  /** No process has held it for `dormantAfter`. */
  readonly dormant: boolean;
  /** Deletes it, and its waiting deliveries. */
  unsubscribe(): Promise<void>;
}
