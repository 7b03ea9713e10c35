import { closest, distance } from 'fastest-levenshtein';
import { DeemeError } from '../emitter/deeme-error.js';

/** What one option accepts. `expected` completes the sentence "It must be ...". */
export interface Rule {
  readonly expected: string;
  accepts(value: unknown): boolean;
  /** Completes "but is ..." for a refused string. Only for an option that is never a secret. */
  readonly showString?: (text: string) => string;
  /** The rules of a nested options object. */
  readonly fields?: Readonly<Record<string, Rule>>;
}

export type Rules<Options> = { readonly [Name in keyof Options]-?: Rule };

export function rule(expected: string, accepts: (value: unknown) => boolean): Rule {
  return { expected, accepts };
}

export function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

export const aBoolean = rule('true or false', (value) => typeof value === 'boolean');
export const aString = rule('a string that is not empty', (value) => typeof value === 'string' && value !== '');
export const aFunction = rule('a function', (value) => typeof value === 'function');
export const anObject = rule('an object', isRecord);
export const aCount = rule('a whole number from 1 up', (value) => Number.isSafeInteger(value) && (value as number) > 0);
export const anything = rule('any value', () => true);

export function oneOf(...choices: readonly string[]): Rule {
  return rule(`one of ${choices.map(quote).join(', ')}`, (value) => choices.includes(value as string));
}

export function listOf(item: Rule): Rule {
  return rule(
    `an array in which each item is ${item.expected}`,
    (value) => Array.isArray(value) && value.every((each) => item.accepts(each)),
  );
}

export function nested(fields: Readonly<Record<string, Rule>>, shape: Rule = anObject): Rule {
  return { ...shape, fields };
}

export function invalidOption(message: string): DeemeError {
  return new DeemeError('INVALID_OPTION', message);
}

/** Quotes users' text for a message, so that it cannot break a log line or flood it. */
export function quote(text: string): string {
  return JSON.stringify(text.length > 300 ? `${text.slice(0, 300)}…` : text);
}

/** ` Did you mean "x"?` when one of `known` is close to `word`, else nothing. */
export function suggest(word: string, known: readonly string[]): string {
  if (known.length === 0) return '';
  const nearest = closest(word, known);
  const isClose = distance(word.toLowerCase(), nearest.toLowerCase()) <= Math.max(2, nearest.length / 3);
  return isClose ? ` Did you mean ${quote(nearest)}?` : '';
}

/** Names a value's kind and never a string's content, which may be a password. */
export function describeKind(value: unknown): string {
  if (value === null || value === undefined || typeof value === 'number' || typeof value === 'boolean') {
    return String(value);
  }
  if (Array.isArray(value)) return 'an array';
  return typeof value === 'object' ? 'an object' : `a ${typeof value}`;
}

/** Refuses unknown and ill-typed options. An `undefined` value counts as absent. `where` names the call. */
export function checkOptions(where: string, options: unknown, rules: Readonly<Record<string, Rule>>, path = ''): void {
  if (options === undefined) return;
  if (!isRecord(options)) {
    throw invalidOption(`The options of ${where} must be an object, but are ${describeKind(options)}.`);
  }
  for (const name of Object.keys(options)) {
    const optionRule = Object.hasOwn(rules, name) ? rules[name] : undefined;
    if (!optionRule) {
      const known = Object.keys(rules);
      const hint = suggest(name, known) || ` The options are: ${known.join(', ')}.`;
      throw invalidOption(`Unknown option ${quote(path + name)} in ${where}.${hint}`);
    }
    const value = options[name];
    if (value === undefined) continue;
    if (!optionRule.accepts(value)) {
      const shown = (typeof value === 'string' && optionRule.showString?.(value)) || describeKind(value);
      throw invalidOption(`Option ${quote(path + name)} in ${where} must be ${optionRule.expected}, but is ${shown}.`);
    }
    if (optionRule.fields && isRecord(value)) checkOptions(where, value, optionRule.fields, `${path}${name}.`);
  }
}
