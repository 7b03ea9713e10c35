import { Cron } from 'croner';
import type { Timing } from '../backends/contract/schedule-store.js';
import { messageOf } from '../emitter/listener-errors.js';
import { invalidOption, quote } from '../foundation/options.js';

/** The first occurrence later than `now`, if there is one. An interval keeps the rhythm that `previous` had. */
export function nextOccurrence(timing: Timing, now: number, previous = now): number | undefined {
  if ('every' in timing) return previous + (Math.floor((now - previous) / timing.every) + 1) * timing.every;
  const cron = new Cron(timing.cron, { timezone: timing.timezone });
  return cron.nextRun(new Date(now))?.getTime();
}

export function firstOccurrence(timing: Timing, now: number): number {
  const subject = 'cron' in timing ? `The cron pattern ${quote(timing.cron)}` : 'The interval';
  if ('cron' in timing) checkTimezone(timing.timezone);
  // Croner would take a date as a pattern that occurs once, and a later boot would then fail on it.
  if ('cron' in timing && timing.cron.includes(':'))
    throw invalidOption(`${subject} is a time. Use add() with "runAt".`);
  let first: number | undefined;
  try {
    first = nextOccurrence(timing, now);
  } catch (error) {
    throw invalidOption(`${subject} cannot be read: ${messageOf(error)}`);
  }
  if (first === undefined) throw invalidOption(`${subject} never occurs.`);
  return first;
}

function checkTimezone(timeZone: string): void {
  try {
    new Intl.DateTimeFormat('en', { timeZone });
  } catch {
    throw invalidOption(`Unknown time zone ${quote(timeZone)}. Give an IANA name, such as "Europe/Berlin".`);
  }
}
