import { toMilliseconds } from '../foundation/duration.js';
import type { Backoff } from './backoff.js';
import type { Carrier } from './interceptors.js';
import type { QueueOptions } from './options.js';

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

export function overridesOf({ attempts, backoff, timeout }: QueueOptions): Extras {
  return { attempts, backoff, timeout: timeout === undefined ? undefined : toMilliseconds(timeout) };
}

export function writeExtras<Stored extends Extras>(extras: Stored): string | undefined {
  const text = JSON.stringify(extras);
  return text === '{}' ? undefined : text;
}

/** Text that was damaged outside this package counts as none: the job then fails alone, in its handler. */
export function readExtras(text: string | undefined): Extras {
  if (text === undefined) return NONE;
  try {
    return (JSON.parse(text) as Extras | null) ?? NONE;
  } catch {
    return NONE;
  }
}
