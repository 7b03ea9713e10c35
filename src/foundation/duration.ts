import { rule } from './options.js';

/** Milliseconds, or a number with a unit: `'250ms'`, `'30s'`, `'5m'`, `'2h'`, `'31d'`, `'1w'`. */
export type Duration = number | string;

const UNITS: Readonly<Record<string, number>> = { ms: 1, s: 1e3, m: 6e4, h: 36e5, d: 864e5, w: 6048e5 };

/** A hundred years: a time this far ahead is still a valid date. */
const LONGEST = 36_500 * 864e5;

/** Node fires a longer timer at once. */
export const LONGEST_TIMER = 2 ** 31 - 1;

/** NaN for anything that is not a duration. */
export function toMilliseconds(duration: Duration): number {
  if (typeof duration === 'number') return duration;
  const [, amount, unit = ''] = /^\s*(\d+(?:\.\d+)?)\s*(ms|[smhdw])\s*$/.exec(duration) ?? [];
  return Number(amount) * (UNITS[unit] ?? NaN);
}

function isWithin(value: unknown, least: number, most: number): boolean {
  const length = typeof value === 'number' || typeof value === 'string' ? toMilliseconds(value) : NaN;
  return length >= least && length <= most;
}

const FORMS = `milliseconds, or a string such as '30s' (units: ms, s, m, h, d, w)`;

export const aDuration = rule(`a duration from 0 to 100 years: ${FORMS}`, (value) => isWithin(value, 0, LONGEST));
export const aPeriod = rule(`a duration from 1 ms to 100 years: ${FORMS}`, (value) => isWithin(value, 1, LONGEST));
export const aTimeLimit = rule(`a duration from 1 ms to 24 days: ${FORMS}`, (value) =>
  isWithin(value, 1, LONGEST_TIMER),
);
