import { expect, test } from '@jest/globals';
import { aDuration, toMilliseconds } from '../../src/foundation/duration.js';
import { aCount, checkOptions } from '../../src/foundation/options.js';
import { aBackoff, inMilliseconds } from '../../src/jobs/backoff.js';

test.each([
  [0, ['0', '0s', 'PT0S']],
  [250, ['250ms', '250 MS', '250 milliseconds', '.25s', 'PT0.25S']],
  [300_000, ['5m', '5 minutes', '5min', '5 Mins', ' 5 m\r\n', 'PT5M', 'pt5m', '300S']],
  [5_400_000, ['1h30m', '1h 30m', '1.5 hours', '1 hour and 30 minutes', '1 hr, 30 min', 'PT1H30M']],
  [86_400_000, ['1 day', '1D', 'P1D', 'P0Y0M1DT0H0M0S']],
  [93_600_000, ['P1DT2H', '1d2h']],
  [1_209_600_000, ['2 weeks', 'P2W']],
])('%d ms is %j', (length, texts) => {
  expect(texts.map(toMilliseconds)).toEqual(texts.map(() => length));
});

const check = (delay) => () => checkOptions('add()', { delay }, { delay: aDuration });

test.each(['', ' ', 'P', 'PT', 'P1DT', '-5m', '1h30', '1,5h', '1,000ms', '1m 2h', '1h1h', '5m,', '1e3s', '1:30', 'm'])(
  '%j is refused, and shown',
  (text) => expect(check(text)).toThrow(`but is ${JSON.stringify(text)}.`),
);

test.each([
  ['5000', `write '5000ms' or '5000s'`],
  ['5M', `write '5m' for minutes`],
  ['1H30M', `write '1H30m' for minutes`],
  ...['1 month', '2mo', '1y', '3 Years', 'P1M', 'P1Y2D'].map((text) => [text, `write days, such as '30d'`]),
])('%j is ambiguous', (text, advice) => {
  expect(check(text)).toThrow(`but is "${text}". `);
  expect(check(text)).toThrow(advice);
});

test('a backoff shows its text too, and other options never do', () => {
  for (const backoff of ['5M', { max: '5M' }])
    expect(() => checkOptions('add()', { backoff }, { backoff: aBackoff })).toThrow('but is "5M"');
  expect(() => checkOptions('add()', { attempts: 'secret' }, { attempts: aCount })).toThrow(/but is a string\.$/);
});

test('a huge text is refused in a short message', () => {
  const [digits, blanks, letters] = ['1', ' ', 'm'].map((each) => each.repeat(1e6));
  for (const text of [digits, `P${digits}`, `1${blanks}!`, `1h${blanks}!`, `1${letters}!`, '1h'.repeat(1e6)])
    expect(check(text)).toThrow(/^.{1,600}$/);
});

test('a backoff is stored in a form that every version reads', () => {
  expect([undefined, '5 minutes', { initial: 'PT1S', factor: 3 }].map(inMilliseconds)).toEqual([
    undefined,
    300_000,
    { initial: 1000, factor: 3 },
  ]);
});
