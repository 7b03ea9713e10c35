import type { Undeclared } from '../emitter/event-map.js';

/** Augment it with the arguments of each event: `interface DeemeEvents { roar: [times: number] }`. */
// eslint-disable-next-line @typescript-eslint/no-empty-object-type
export interface DeemeEvents {}

export type Delivery = 'direct' | 'queued' | 'broadcast' | 'local';

/**
 * The first argument of a handler with `{ context: true }`. It is a class only so that a decorated method can name it
 * under `emitDecoratorMetadata` without `import type`.
 */
export abstract class EventContext<Data = Undeclared> {
  /** The name that was emitted. */
  abstract readonly event: string;
  /** The emit's id: the same for every subscription, and on every attempt. */
  abstract readonly id: string;
  abstract readonly attempt: number;
  abstract readonly signal: AbortSignal;
  /** The `data` of a binding. */
  abstract readonly data: Data;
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
