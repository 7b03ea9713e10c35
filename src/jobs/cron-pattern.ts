import { CronPattern } from 'croner';
import { messageOf } from '../emitter/listener-errors.js';
import { invalidOption, quote } from '../foundation/options.js';

interface Field {
  readonly least: number;
  readonly most: number;
  /** From `least` up. */
  readonly names?: readonly string[];
}

const MONTHS = 'january february march april may june july august september october november december'.split(' ');
const WEEKDAYS = 'sunday monday tuesday wednesday thursday friday saturday'.split(' ');

/** From the second to the year. */
const FIELDS: readonly Field[] = [
  { least: 0, most: 59 },
  { least: 0, most: 59 },
  { least: 0, most: 23 },
  { least: 1, most: 31 },
  { least: 1, most: 12, names: MONTHS },
  { least: 0, most: 6, names: WEEKDAYS },
  { least: 1, most: 9999 },
];

const MACROS = new Map([
  ['@minutely', '* * * * *'],
  ['@every_minute', '* * * * *'],
  ['@secondly', '* * * * * *'],
  ['@every_second', '* * * * * *'],
]);

/**
 * The pattern in a form that Croner reads with its default settings, as processes of every version do. One that it
 * reads already stays as typed: a changed text would count as a new timing, and lose a run that is overdue.
 */
export function storedPattern(typed: string): string {
  const subject = `The cron pattern ${quote(typed)}`;
  // Croner would take a date as a pattern that occurs once, and a later boot would then fail on it.
  if (typed.includes(':')) throw invalidOption(`${subject} is a time. Use add() with "runAt".`);
  if (/^\s*@every\s/i.test(typed)) throw invalidOption(`${subject} is an interval. Use "every" in place of "cron".`);
  if (faultOf(typed) === undefined) return typed;
  const pattern = respell(typed);
  const fault = faultOf(pattern);
  if (fault !== undefined) throw invalidOption(`${subject} cannot be read: ${fault}`);
  return pattern;
}

function faultOf(pattern: string): string | undefined {
  try {
    new CronPattern(pattern);
    return undefined;
  } catch (error) {
    return messageOf(error);
  }
}

function respell(typed: string): string {
  const text = typed.trim().replace(/\s+/g, ' ').replace(/ ?, ?/g, ',');
  const parts = text.split(' ');
  if (parts.length < 5 || parts.length > FIELDS.length) return MACROS.get(text.toLowerCase()) ?? text;
  const fields = parts.length === 5 ? FIELDS.slice(1) : FIELDS;
  return parts.map((part, index) => part.replace(/[^,]+/g, (item) => respellItem(item, fields[index]!))).join(' ');
}

/** Names become numbers, a step gets its range, and a range that wraps around becomes two. */
function respellItem(typed: string, { least, most, names = [] }: Field): string {
  const item = typed.replace(/(?<![a-z\d])[a-z]{3,}(?![a-z\d])/gi, (word: string, at: number) => {
    const index = names.findIndex((name) => name.startsWith(word.toLowerCase()));
    if (index < 0) return word;
    // A Sunday that ends a range is the week's last day.
    return String(names === WEEKDAYS && index === 0 && typed[at - 1] === '-' ? 7 : least + index);
  });
  const [, start, step] = /^(\d*)\/(\d+)$/.exec(item) ?? [];
  if (step) return start ? `${start}-${most}/${step}` : `*/${step}`;
  const [, from, to] = /^(\d+)-(\d+)$/.exec(item) ?? [];
  return Number(from) > Number(to) ? `${from}-${most},${least}-${to}` : item;
}
