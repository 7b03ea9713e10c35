import { types } from 'node:util';

// Anything can be thrown, also a revoked proxy or an object whose getters throw. Nothing here throws in turn.

const LONGEST_MESSAGE = 2000;

export function isError(value: unknown): value is Error {
  try {
    return types.isNativeError(value) || value instanceof Error;
  } catch {
    return false;
  }
}

/** Undefined if it cannot be read. */
export function fieldOf(thrown: unknown, key: string | number): unknown {
  try {
    return (thrown as Record<string, unknown> | undefined)?.[key];
  } catch {
    return undefined;
  }
}

/** At most `length` characters. Half of a surrogate pair is replaced, as a database would do. */
export function clipped(text: string, length: number): string {
  return text.slice(0, length).replace(/\p{Surrogate}/gu, '\ufffd');
}

/** An object that is no error may be a payload, so nothing but its `message` is shown. */
export function messageOf(thrown: unknown): string {
  try {
    return clipped(wholeMessageOf(thrown), LONGEST_MESSAGE);
  } catch {
    return 'an error whose message cannot be read was thrown';
  }
}

function wholeMessageOf(thrown: unknown): string {
  if (isError(thrown)) return String(thrown.message);
  if (Object(thrown) !== thrown) return String(thrown);
  const message = fieldOf(thrown, 'message');
  return typeof message === 'string' ? message : 'an object that is not an Error was thrown';
}
