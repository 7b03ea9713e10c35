import { inspect } from 'node:util';

/** A decoded payload for people to read, with its dates, maps and ids as what they are. */
export function payloadText(value: unknown): string {
  return inspect(value, { depth: null, maxArrayLength: 1000, maxStringLength: 20_000, breakLength: 80 });
}
