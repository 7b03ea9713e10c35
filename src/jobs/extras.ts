import { aDuration, toMilliseconds } from '../foundation/duration.js';
import { anObject, isRecord, type Rule } from '../foundation/options.js';
import { type Backoff, inMilliseconds } from './backoff.js';
import type { Carrier } from './interceptors.js';
import { OVERRIDE_RULES, type QueueOptions } from './options.js';

/** What is stored beside a payload, as JSON. */
export interface Extras {
  readonly attempts?: number;
  readonly backoff?: Backoff;
  readonly timeout?: number;
  /** A least retention, for a job whose id must outlast a race. */
  readonly keep?: number;
  readonly carrier?: Carrier;
  /** The payload is a signed function. */
  readonly portable?: true;
}

/** Longer than any process takes from deciding on an id to storing it. */
export const OUTLASTS_A_RACE = 3_600_000;

const NONE: Extras = Object.freeze({});

/** What the engine computes with, outside any handler. */
const RULES = Object.entries<Rule>({
  ...OVERRIDE_RULES,
  timeout: asNumber(OVERRIDE_RULES.timeout),
  keep: asNumber(aDuration),
  carrier: anObject,
});

function asNumber(duration: Rule): Rule {
  return { ...duration, accepts: (value) => typeof value === 'number' && duration.accepts(value) };
}

function obeys(value: unknown, { accepts, fields }: Rule): boolean {
  if (!accepts(value)) return false;
  if (!fields || !isRecord(value)) return true;
  return Object.entries(fields).every(([name, field]) => value[name] === undefined || obeys(value[name], field));
}

export function overridesOf({ attempts, backoff, timeout }: QueueOptions): Extras {
  return {
    attempts,
    backoff: inMilliseconds(backoff),
    timeout: timeout === undefined ? undefined : toMilliseconds(timeout),
  };
}

export function writeExtras<Stored extends Extras>(extras: Stored): string | undefined {
  const text = JSON.stringify(extras);
  return text === '{}' ? undefined : text;
}

/** What was damaged outside this package counts as absent: the job then runs by its queue's options, or fails alone. */
export function readExtras(text: string | undefined): Extras {
  if (text === undefined) return NONE;
  try {
    const extras: unknown = JSON.parse(text);
    if (!isRecord(extras)) return NONE;
    for (const [name, rule] of RULES) if (extras[name] !== undefined && !obeys(extras[name], rule)) delete extras[name];
    return extras;
  } catch {
    return NONE;
  }
}
