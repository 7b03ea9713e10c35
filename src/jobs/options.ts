import { types } from 'node:util';
import type { PayloadClass } from '../backends/codec/payload-codec.js';
import { aBackend, type Backend } from '../backends/contract/backend.js';
import type { Rate } from '../backends/contract/queue-store.js';
import { aDuration, aPeriod, aTimeLimit, type Duration, toMilliseconds } from '../foundation/duration.js';
import { aLogger, type DeemeLogger } from '../foundation/logger.js';
import { anIdentifier, type Identifier } from '../foundation/names.js';
import {
  aBoolean,
  aCount,
  aFunction,
  aString,
  isRecord,
  listOf,
  nested,
  rule,
  type Rules,
} from '../foundation/options.js';
import { aBackoff, type Backoff } from './backoff.js';
import { anInterceptor, type Interceptor } from './interceptors.js';

/** How a handler's queue is worked. */
export interface QueueOptions {
  /** Default: 10. */
  attempts?: number;
  /** Default: exponential with jitter, from 1 s to 1 h. */
  backoff?: Backoff;
  /** Jobs at once in each process. Default: 10. */
  concurrency?: number;
  /** Aborts `signal` and fails the attempt. Default: none. */
  timeout?: Duration;
  /** How long a silent process keeps its jobs. Default: 30 s. */
  lease?: Duration;
  /** At most `max` starts in any span of `per`, across all processes. */
  rateLimit?: { max: number; per: Duration };
  /** How long done jobs and their ids are kept. Default: the app's `retention`. */
  retention?: Duration;
}

/** When, and in what order, a job or a delivery runs. */
export interface PlacementOptions {
  delay?: Duration;
  /** A date, or epoch milliseconds. */
  runAt?: Date | number;
  /** A higher one runs first. Default: 0. */
  priority?: number;
  /** Those with one key run one at a time, in order. */
  key?: Identifier;
  /** A second one with the same id is dropped, while the first is kept. */
  id?: Identifier;
}

/** `attempts`, `backoff` and `timeout` override the handler's. */
export type AddOptions = PlacementOptions & Pick<QueueOptions, 'attempts' | 'backoff' | 'timeout'>;

export interface WorkerOptions {
  /** Default: a `MemoryBackend` of its own. */
  backend?: Backend;
  defaults?: QueueOptions;
  /** How long done and cancelled jobs, and their ids, are kept. Default: 24 h. */
  retention?: Duration;
  /** With false, this process claims nothing by itself but broadcasts. Default: true. */
  workers?: boolean;
  /** How often the queues are read when nothing wakes this process. Default: 1 s. */
  pollInterval?: Duration;
  /** How long running handlers get to finish before their signals abort. Default: 30 s. */
  shutdownTimeout?: Duration;
  /** Default: 1 MiB. */
  maxPayloadBytes?: number;
  /** Instances of these come through a queue as instances. They are known by their class name. */
  classes?: readonly PayloadClass[];
  /** Turns portable functions on. Whoever has it and can write to the database can run code in this process. */
  portableSecret?: string;
  /** They wrap every handler, the first outermost. */
  interceptors?: readonly Interceptor[];
  logger?: DeemeLogger;
}

/** A job's payload, progress and result share one MongoDB document of 16 MB. */
const LARGEST_PAYLOAD_LIMIT = 5 * 2 ** 20;

/** The last moment that a `Date` can hold. */
const END_OF_TIME = 8.64e15;

export const OVERRIDE_RULES = { attempts: aCount, backoff: aBackoff, timeout: aTimeLimit } as const;

export const QUEUE_RULES: Rules<QueueOptions> = {
  ...OVERRIDE_RULES,
  concurrency: aCount,
  lease: aTimeLimit,
  retention: aDuration,
  rateLimit: nested(
    { max: aCount, per: aPeriod },
    rule('{ max, per }', (value) => isRecord(value) && value.max !== undefined && value.per !== undefined),
  ),
};

export const PLACEMENT_RULES: Rules<PlacementOptions> = {
  delay: aDuration,
  runAt: rule('a valid Date, or epoch milliseconds', (value) => {
    return (types.isDate(value) || typeof value === 'number') && Math.abs(Number(value)) <= END_OF_TIME;
  }),
  priority: rule('a finite number', Number.isFinite),
  key: anIdentifier,
  id: anIdentifier,
};

export const ADD_RULES: Rules<AddOptions> = { ...PLACEMENT_RULES, ...OVERRIDE_RULES };

export const WORKER_RULES: Rules<WorkerOptions> = {
  backend: aBackend,
  defaults: nested(QUEUE_RULES),
  retention: aDuration,
  workers: aBoolean,
  pollInterval: aTimeLimit,
  shutdownTimeout: {
    ...aTimeLimit,
    expected: `0, or ${aTimeLimit.expected}`,
    accepts: (value) =>
      aTimeLimit.accepts(value) || (aDuration.accepts(value) && toMilliseconds(value as Duration) === 0),
  },
  maxPayloadBytes: rule(`a whole number from 1 to ${LARGEST_PAYLOAD_LIMIT} (5 MiB)`, (value) => {
    return aCount.accepts(value) && (value as number) <= LARGEST_PAYLOAD_LIMIT;
  }),
  classes: listOf({ ...aFunction, expected: 'a class' }),
  portableSecret: aString,
  interceptors: listOf(anInterceptor),
  logger: aLogger,
};

/** `QueueOptions` with the defaults filled in, and durations in milliseconds. */
export interface Policy {
  readonly attempts: number;
  readonly backoff: Backoff;
  readonly concurrency: number;
  readonly timeout: number | undefined;
  readonly lease: number;
  readonly rate: Rate | undefined;
  readonly retention: number;
}

export function policyOf(app: WorkerOptions, handler: QueueOptions = {}): Policy {
  const chosen = <Name extends keyof QueueOptions>(name: Name): QueueOptions[Name] =>
    handler[name] ?? app.defaults?.[name];
  const timeout = chosen('timeout');
  const rateLimit = chosen('rateLimit');
  return {
    attempts: chosen('attempts') ?? 10,
    backoff: chosen('backoff') ?? {},
    concurrency: chosen('concurrency') ?? 10,
    timeout: timeout === undefined ? undefined : toMilliseconds(timeout),
    lease: toMilliseconds(chosen('lease') ?? '30s'),
    rate: rateLimit && { max: rateLimit.max, per: toMilliseconds(rateLimit.per) },
    retention: toMilliseconds(chosen('retention') ?? app.retention ?? '24h'),
  };
}
