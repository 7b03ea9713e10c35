import { DeemeError } from '../emitter/deeme-error.js';
import { describeKind, quote, rule } from './options.js';

const LONGEST_NAME = 256;

// A lone surrogate does not survive UTF-8, so two such names could become one.
const UNSTORABLE = /[\p{Cc}\p{Cs}]/u;

function faultOf(name: unknown): string | undefined {
  if (typeof name !== 'string') return `must be a string, but is ${describeKind(name)}`;
  if (name === '') return 'must not be empty';
  if (name.length > LONGEST_NAME) return `has ${name.length} characters, and the limit is ${LONGEST_NAME}`;
  return UNSTORABLE.test(name) ? `${quote(name)} must not hold control characters or lone surrogates` : undefined;
}

/** `what` starts the sentence, as in "The event name". */
export function checkName(what: string, name: unknown): asserts name is string {
  const fault = faultOf(name);
  if (fault) throw new DeemeError('INVALID_NAME', `${what} ${fault}.`);
}

export const aName = rule(
  `a string of 1 to ${LONGEST_NAME} characters, none of them a control character`,
  (value) => faultOf(value) === undefined,
);

/** An id or a key. It is used as its text, so `42` and `'42'` are the same. */
export type Identifier = string | number | { toHexString(): string };

export function textOf(identifier: Identifier): string {
  return typeof identifier === 'object' ? identifier.toHexString() : String(identifier);
}

export const anIdentifier = rule(
  `a number, an ObjectId or ${aName.expected}`,
  (value) =>
    aName.accepts(value) ||
    Number.isFinite(value) ||
    typeof (value as { toHexString?: unknown } | null)?.toHexString === 'function',
);
