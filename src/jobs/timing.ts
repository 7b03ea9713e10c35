import { Cron, CronPattern } from 'croner';
import type { Timing } from '../backends/contract/schedule-store.js';
import { invalidOption, quote } from '../foundation/options.js';
import { WallClock } from './wall-clock.js';

/** The first occurrence later than `now`, if there is one. An interval keeps the rhythm that `previous` had. */
export function nextOccurrence(timing: Timing, now: number, previous = now): number | undefined {
  if ('every' in timing) return previous + (Math.floor((now - previous) / timing.every) + 1) * timing.every;
  const { cron, timezone } = timing;
  if (timezone !== 'UTC' && !new CronPattern(cron).hour.every(Boolean)) return nextTimeOfDay(cron, timezone, now);
  return new Cron(cron, { timezone }).nextRun(new Date(now))?.getTime();
}

/** A time occurs when the zone's clock first reaches or passes it. Croner does that only for one time a day. */
function nextTimeOfDay(pattern: string, timezone: string, now: number): number | undefined {
  const clock = new WallClock(timezone);
  const reading = new Cron(pattern, { timezone: 'UTC' }).nextRun(new Date(clock.highestReadingBy(now)));
  return reading ? clock.firstReaches(reading.getTime()) : undefined;
}

export function firstOccurrence(timing: Timing, now: number): number {
  const subject = 'cron' in timing ? `The cron pattern ${quote(timing.cron)}` : 'The interval';
  if ('cron' in timing) checkTimezone(timing.timezone);
  const first = nextOccurrence(timing, now);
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
