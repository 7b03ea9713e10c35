import { ambiguityOf, parseDuration } from './duration-text.js';
import { quote, type Rule } from './options.js';

/** Milliseconds, or a text with units: `'250ms'`, `'30s'`, `'5 minutes'`, `'1h30m'`, `'31d'`, `'1w'`, `'PT5M'`. */
export type Duration = number | string;

/** A hundred years: a time this far ahead is still a valid date. */
const LONGEST = 36_500 * 864e5;

/** Node fires a longer timer at once. */
export const LONGEST_TIMER = 2 ** 31 - 1;

/** NaN for anything that is not a duration. */
export function toMilliseconds(duration: Duration): number {
  return typeof duration === 'number' ? duration : parseDuration(duration);
}

function showString(text: string): string {
  const ambiguity = ambiguityOf(text);
  return ambiguity ? `${quote(text)}. ${ambiguity}` : quote(text);
}

function durationRule(range: string, least: number, most: number): Rule {
  return {
    expected: `a duration from ${range}: milliseconds, or a string such as '30s', '5 minutes' or '1h30m' (units: ms, s, m, h, d, w)`,
    accepts(value) {
      const length = typeof value === 'number' || typeof value === 'string' ? toMilliseconds(value) : NaN;
      return length >= least && length <= most;
    },
    showString,
  };
}

export const aDuration = durationRule('0 to 100 years', 0, LONGEST);
export const aPeriod = durationRule('1 ms to 100 years', 1, LONGEST);
export const aTimeLimit = durationRule('1 ms to 24 days', 1, LONGEST_TIMER);
