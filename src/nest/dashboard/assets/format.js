const whole = new Intl.NumberFormat('en');
const compact = new Intl.NumberFormat('en', { notation: 'compact', maximumFractionDigits: 1 });
const moment = new Intl.DateTimeFormat(undefined, { dateStyle: 'medium', timeStyle: 'medium' });
const minute = new Intl.DateTimeFormat(undefined, { timeStyle: 'short' });

const UNITS = [
  ['d', 864e5],
  ['h', 36e5],
  ['min', 6e4],
  ['s', 1e3],
];

export const number = (value) => whole.format(value);
export const roughly = (value) => (value < 10_000 ? whole : compact).format(value);
export const counted = (count, noun) => `${number(count)} ${noun}${count === 1 ? '' : 's'}`;
export const dateTime = (time) => moment.format(new Date(time));
export const clock = (time) => minute.format(new Date(time));
export const capitalised = (word) => word[0].toUpperCase() + word.slice(1);

export function span(milliseconds) {
  const fits = ([, size]) => milliseconds >= (size === 1e3 ? size : 2 * size);
  const [unit, size] = UNITS.find(fits) ?? ['ms', 1];
  return `${Math.floor(milliseconds / size)} ${unit}`;
}

/** Exact, where `span` rounds. */
export function period(milliseconds) {
  const [unit, size] = UNITS.find(([, size]) => milliseconds % size === 0) ?? ['ms', 1];
  return `${milliseconds / size} ${unit}`;
}

/** `now` is the database's, because the clock of an operator's machine may be off. */
export function relative(time, now) {
  const ahead = new Date(time) - new Date(now);
  if (Math.abs(ahead) < 2000) return 'now';
  return ahead > 0 ? `in ${span(ahead)}` : `${span(-ahead)} ago`;
}
