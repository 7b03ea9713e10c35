import type { StandardSchemaV1 } from '@standard-schema/spec';
import type { Session } from '../backends/contract/transaction-handle.js';
import { aSession } from '../backends/transactions.js';
import { aPeriod, type Duration } from '../foundation/duration.js';
import { aName } from '../foundation/names.js';
import { aBoolean, anything, isRecord, listOf, oneOf, rule, type Rules } from '../foundation/options.js';
import {
  OVERRIDE_RULES,
  PLACEMENT_RULES,
  type PlacementOptions,
  QUEUE_RULES,
  type QueueOptions,
  WORKER_RULES,
  type WorkerOptions,
} from '../jobs/options.js';
import type { Delivery } from './event-types.js';

export interface DeemeOptions extends WorkerOptions {
  /** Replicas of one app share their subscriptions and their work. Required on Mongo. */
  app?: string;
  /** By event name or pattern: checks the first argument of every emit. */
  schemas?: Readonly<Record<string, StandardSchemaV1>>;
  /** A subscription that no process has held for this long is logged and shown as dormant. Default: 10 min. */
  dormantAfter?: Duration;
  /** After this long it stops collecting, and keeps what it has. Default: 31 days. */
  expireAfter?: Duration;
}

/** For a named handler. Any queue option makes its deliveries go through the queue. */
export interface HandlerOptions extends QueueOptions {
  /** Calls the handler as `(context, ...args)`. */
  context?: boolean;
}

export interface SubscribeOptions extends HandlerOptions {
  /** The stable name under which it is stored, within its app. */
  name?: string;
  delivery?: Delivery;
  /** Takes over the backlog of these names. */
  renamedFrom?: string | readonly string[];
  expireAfter?: Duration;
}

export interface PortableOptions extends Pick<QueueOptions, 'attempts' | 'backoff' | 'timeout'> {
  delivery?: 'direct' | 'queued';
  context?: boolean;
}

export interface BindOptions extends Omit<PortableOptions, 'context'> {
  /** Stored with the binding, and given to the handler as `context.data`. */
  data?: unknown;
  /** The app whose handler it names. Default: this one. */
  app?: string;
}

export interface EmitOptions extends PlacementOptions {
  /** Joins a transaction that the application opened. */
  session?: Session | undefined;
}

function isSchema(value: unknown): boolean {
  return typeof (value as Partial<StandardSchemaV1> | null | undefined)?.['~standard']?.validate === 'function';
}

export const DEEME_RULES: Rules<DeemeOptions> = {
  ...WORKER_RULES,
  app: aName,
  schemas: rule('an object of Standard Schemas', (value) => isRecord(value) && Object.values(value).every(isSchema)),
  dormantAfter: aPeriod,
  expireAfter: aPeriod,
};

export const HANDLER_RULES: Rules<HandlerOptions> = { ...QUEUE_RULES, context: aBoolean };

export const SUBSCRIBE_RULES: Rules<SubscribeOptions> = {
  ...HANDLER_RULES,
  name: aName,
  delivery: oneOf('direct', 'queued', 'broadcast', 'local'),
  renamedFrom: rule('a name or an array of names', (value) => aName.accepts(value) || listOf(aName).accepts(value)),
  expireAfter: aPeriod,
};

const STORED_RULES = { ...OVERRIDE_RULES, delivery: oneOf('direct', 'queued') };

export const PORTABLE_RULES: Rules<PortableOptions> = { ...STORED_RULES, context: aBoolean };

export const BIND_RULES: Rules<BindOptions> = { ...STORED_RULES, data: anything, app: aName };

export const EMIT_RULES: Rules<EmitOptions> = { ...PLACEMENT_RULES, session: aSession };

/** The first queue option that is set. */
export function queueOptionIn(options: QueueOptions): string | undefined {
  return (Object.keys(QUEUE_RULES) as (keyof QueueOptions)[]).find((name) => options[name] !== undefined);
}
