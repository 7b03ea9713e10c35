import { isObject, unsupported } from './bson-values.js';

export function isPosition(segment: string): boolean {
  return /^(0|[1-9]\d*)$/.test(segment);
}

export function own(object: object, key: string): unknown {
  return Object.hasOwn(object, key) ? (object as Record<string, unknown>)[key] : undefined;
}

/** Every value that a filter's path reaches, through arrays too. `undefined` stands for an object without the field. */
export function valuesAt(value: unknown, segments: readonly string[], from = 0): unknown[] {
  const segment = segments[from];
  if (segment === undefined) return [value];
  if (isObject(value)) return valuesAt(own(value, segment), segments, from + 1);
  if (!Array.isArray(value)) return [undefined];

  const found = value.filter(isObject).flatMap((element) => valuesAt(element, segments, from));
  if (!isPosition(segment) || Number(segment) >= value.length) return found;
  const element: unknown = value[Number(segment)];
  if (Array.isArray(element)) throw unsupported('a filter on a position in an array of arrays');
  return isObject(element) || from === segments.length - 1
    ? [...found, ...valuesAt(element, segments, from + 1)]
    : found;
}

/** What an index or a sort sees at a path: each element of an array, and `EMPTY` for an array without any. */
export function keysAt(value: unknown, segments: readonly string[], from = 0): unknown[] {
  const segment = segments[from];
  if (segment === undefined) return Array.isArray(value) ? (value.length > 0 ? value : [EMPTY]) : [value];
  if (isObject(value)) return keysAt(own(value, segment), segments, from + 1);
  if (!Array.isArray(value) || value.length === 0) return [undefined];
  if (isPosition(segment)) throw unsupported('a sort or a unique index on a position in an array');
  return value.flatMap((element) => (isObject(element) ? keysAt(element, segments, from) : [undefined]));
}

export const EMPTY = Symbol('empty array');

export function meetsArray(value: unknown, segments: readonly string[]): boolean {
  if (!isObject(value) || segments.length === 0) return Array.isArray(value);
  return meetsArray(own(value, segments[0]!), segments.slice(1));
}
