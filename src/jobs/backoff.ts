import { aDuration, type Duration, toMilliseconds } from '../foundation/duration.js';
import { aBoolean, isRecord, nested, rule, type Rules } from '../foundation/options.js';

export interface ExponentialBackoff {
  /** The wait after the first failure. Default: 1 s. */
  initial?: Duration;
  /** Default: 1 h. */
  max?: Duration;
  /** Default: 2. */
  factor?: number;
  /** Lengthens each wait by up to half, so that jobs which failed together do not return together. Default: true. */
  jitter?: boolean;
}

/** A duration is the same wait each time. */
export type Backoff = Duration | ExponentialBackoff;

const RULES: Rules<ExponentialBackoff> = {
  initial: aDuration,
  max: aDuration,
  factor: rule('a number from 1 up', (value) => Number.isFinite(value) && (value as number) >= 1),
  jitter: aBoolean,
};

export const aBackoff = nested(RULES, {
  ...aDuration,
  expected: `{ initial, max, factor, jitter }, or ${aDuration.expected}`,
  accepts: (value) => isRecord(value) || aDuration.accepts(value),
});

/** The form to store: an older process reads fewer spellings of a duration, and would ignore the others. */
export function inMilliseconds(backoff: Backoff | undefined): Backoff | undefined {
  const length = (duration?: Duration): number | undefined =>
    duration === undefined ? undefined : toMilliseconds(duration);
  if (typeof backoff !== 'object') return length(backoff);
  return { ...backoff, initial: length(backoff.initial), max: length(backoff.max) };
}

/** Milliseconds to wait after that many failures. */
export function delayAfter(failures: number, backoff: Backoff): number {
  if (typeof backoff !== 'object') return toMilliseconds(backoff);
  const { initial = '1s', max = '1h', factor = 2, jitter = true } = backoff;
  const grown = toMilliseconds(initial) * Math.min(factor ** (failures - 1), Number.MAX_SAFE_INTEGER);
  const stretch = jitter ? 1 + Math.random() / 2 : 1;
  // At the cap a longer wait would be cut back to it, so there the jitter shortens.
  return Math.ceil(grown * stretch > toMilliseconds(max) ? toMilliseconds(max) / stretch : grown * stretch);
}
