import { expect, test } from '@jest/globals';
import { Cron } from 'croner';
import { timingOf } from '../../src/jobs/schedule-options.js';
import { nextOccurrence } from '../../src/jobs/timing.js';

test.each([
  ['0/5 * * * *', '0-59/5 * * * *'],
  [' 10/15  /2 * * * ', '10-59/15 */2 * * *'],
  ['0 0/5 8/4 1/1 * ? 2030/2', '0 0-59/5 8-23/4 1-31/1 * ? 2030-9999/2'],
  ['0 0 1 Feb/3 *', '0 0 1 2-12/3 *'],
  ['0, 30 9 * January Monday-Friday', '0,30 9 * 1 1-5'],
  ['0 9 * * tues,Friday-Sunday', '0 9 * * 2,5-7'],
  ['0 22-2 * NOV-FEB FRI-MON', '0 22-23,0-2 * 11-12,1-2 5-6,0-1'],
  ['@Minutely', '* * * * *'],
  ...['@daily', ' 0  3 * * * ', '0 0 12 ? * MON-FRI', '0 0 L * *', '0 0 * * fri#2'].map((same) => [same, same]),
])('%j is stored as %j, which Croner reads with its defaults', (cron, stored) => {
  expect(timingOf({ cron })).toEqual({ cron: stored, timezone: 'UTC' });
  expect(new Cron(stored).nextRun()).not.toBeNull();
});

test.each([
  ['0/5 25 * * *', '"0/5 25 * * *" cannot be read: CronPattern: Invalid value for hour'],
  ['0/0 * * * *', 'cannot be read'],
  ['70/5 * * * *', 'cannot be read'],
  ['0 30-2 * * *', 'cannot be read'],
  ['0 0 * * Mondays', 'cannot be read'],
  ['@reboot', 'cannot be read'],
  ['@every 5m', 'Use "every"'],
])('%j is refused', (cron, message) => expect(() => timingOf({ cron })).toThrow(message));

const MINUTE = 60_000;
const upTo = (length) => Array.from({ length }, (_, index) => index);
const PATTERNS = [
  ['0 */2 * * *', [0], upTo(12).map((half) => half * 2)],
  ['*/30 2 * * *', [0, 30], [2]],
  ['15,45 0-3,23 * * *', [15, 45], [0, 1, 2, 3, 23]],
  ['30 2 * * *', [30], [2]],
  ['*/10 1,2 * * *', [0, 10, 20, 30, 40, 50], [1, 2]],
  ['0 0 * * *', [0], [0]],
  ['*/20 * * * *', [0, 20, 40], upTo(24)],
];

test.each([
  ['Europe/Berlin', '2027-03-28T01:00Z'],
  ['Europe/Berlin', '2027-10-31T01:00Z'],
  ['America/New_York', '2027-03-14T07:00Z'],
  ['America/New_York', '2027-11-07T06:00Z'],
  ['America/Santiago', '2024-04-07T03:00Z'],
  ['America/Santiago', '2024-09-08T04:00Z'],
  ['Australia/Lord_Howe', '2027-04-03T15:00Z'],
  ['Australia/Lord_Howe', '2027-10-02T15:30Z'],
])('around the change in %s at %s, runs are those of a clock that is watched each minute', (timezone, change) => {
  const format = new Intl.DateTimeFormat('sv', { timeZone: timezone, dateStyle: 'short', timeStyle: 'short' });
  const instants = upTo(32 * 60).map((minute) => Date.parse(change) + (minute - 4 * 60) * MINUTE);
  const readings = instants.map((instant) => Date.parse(`${format.format(instant).replace(' ', 'T')}Z`));
  expect(readings[240] - readings[239]).not.toBe(MINUTE);
  for (const [cron, minutes, hours] of PATTERNS) {
    const matches = (reading) =>
      minutes.includes(new Date(reading).getUTCMinutes()) && hours.includes(new Date(reading).getUTCHours());
    let highest = readings[0];
    const runs = instants.filter((_, index) => {
      if (hours.length === 24) return matches(readings[index]);
      let isDue = false;
      while (highest < readings[index]) isDue = matches((highest += MINUTE)) || isDue;
      return isDue;
    });
    const asked = [...upTo(20).map((step) => instants[step * 23] + step * 777), ...runs.slice(0, -1).slice(0, 20)];
    const expected = asked.map((now) => runs.find((run) => run > now));
    expect([cron, asked.map((now) => nextOccurrence({ cron, timezone }, now))]).toEqual([cron, expected]);
  }
});
