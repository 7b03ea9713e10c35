import { types } from 'node:util';
import mongoose, { type mongo } from 'mongoose';
import { DeemeError } from '../../../emitter/deeme-error.js';
import type { Bson } from '../../contract/document-store.js';

const { BSON, Binary, BSONRegExp, Long, ObjectId } = mongoose.mongo;

export function unsupported(feature: string): DeemeError {
  return new DeemeError(
    'UNSUPPORTED_BY_BACKEND',
    `The memory backend does not support ${feature}. Use the mongo backend for this.`,
  );
}

export function encode(value: Bson): Uint8Array {
  return BSON.serialize(value, { ignoreUndefined: true });
}

/** The form that everything here works on: what a server would have received, with 64-bit integers kept apart. */
export function decode(bytes: Uint8Array): Bson {
  return BSON.deserialize(bytes, { promoteLongs: false, bsonRegExp: true });
}

/** In the order in which MongoDB sorts them. */
const KINDS = ['null', 'number', 'string', 'object', 'array', 'binData', 'objectId', 'bool', 'date', 'regex'] as const;

export type Kind = (typeof KINDS)[number];

export function isObject(value: unknown): value is Bson {
  return typeof value === 'object' && value !== null && Object.getPrototypeOf(Object.getPrototypeOf(value)) === null;
}

/** A missing value counts as null. */
export function kindOf(value: unknown): Kind {
  if (value === null || value === undefined) return 'null';
  if (typeof value === 'string') return 'string';
  if (typeof value === 'boolean') return 'bool';
  if (typeof value === 'number') return 'number';
  if (Array.isArray(value)) return 'array';
  if (isObject(value)) return 'object';
  if (types.isDate(value)) return 'date';
  if (value instanceof ObjectId) return 'objectId';
  if (value instanceof Binary) return 'binData';
  if (value instanceof BSONRegExp) return 'regex';
  const { _bsontype: name } = value as { _bsontype: string };
  if (name === 'Long') return 'number';
  throw unsupported(`comparing or computing with a ${name}`);
}

export function numberOf(value: unknown): number | bigint {
  return value instanceof Long ? value.toBigInt() : (value as number);
}

function order<T>(a: T, b: T): number {
  return a < b ? -1 : a > b ? 1 : 0;
}

/** By UTF-8 bytes. JavaScript's own order differs from that only around surrogates. */
export function compareText(a: string, b: string): number {
  return /[\ud800-\udfff]/.test(a + b) ? Buffer.compare(Buffer.from(a), Buffer.from(b)) : order(a, b);
}

function compareEntries(a: object, b: object): number {
  const [left, right] = [Object.entries(a), Object.entries(b)];
  for (const [index, [key, value]] of left.slice(0, right.length).entries()) {
    const [otherKey, other] = right[index]!;
    const difference = compareKinds(value, other) || compareText(key, otherKey) || compare(value, other);
    if (difference) return difference;
  }
  return left.length - right.length;
}

/** JavaScript moves such keys to the front, wherever an update put them. */
function hasLostOrder(object: Bson): boolean {
  const keys = Object.keys(object);
  return keys.length > 1 && /^\d+$/.test(keys[0]!);
}

function compareKinds(a: unknown, b: unknown): number {
  return KINDS.indexOf(kindOf(a)) - KINDS.indexOf(kindOf(b));
}

/** MongoDB's total order of values. Objects are equal only with their keys in the same order. */
export function compare(a: unknown, b: unknown): number {
  const kind = kindOf(a);
  if (kind !== kindOf(b)) return compareKinds(a, b);
  switch (kind) {
    case 'null':
      return 0;
    case 'number':
      return order(!Number.isNaN(a), !Number.isNaN(b)) || order(numberOf(a), numberOf(b));
    case 'string':
      return compareText(a as string, b as string);
    case 'bool':
    case 'date':
      return order(Number(a), Number(b));
    case 'object':
      if (hasLostOrder(a as Bson) || hasLostOrder(b as Bson))
        throw unsupported('comparing objects that have numbers as keys');
      return compareEntries(a as object, b as object);
    case 'array':
      return compareEntries(a as object, b as object);
    case 'binData': {
      const [left, right] = [a, b] as [mongo.Binary, mongo.Binary];
      const header = left.length() - right.length() || left.sub_type - right.sub_type;
      return header || Buffer.compare(left.value(), right.value());
    }
    default:
      return compareText(keyOf(a), keyOf(b));
  }
}

/** Text that is the same for two values exactly if they compare equal. */
export function keyOf(value: unknown): string {
  const kind = kindOf(value);
  if (kind === 'null') return kind;
  if (kind === 'object' || kind === 'array') {
    return `${kind}(${Object.entries(value as object).map(([key, item]) => JSON.stringify(key) + keyOf(item))})`;
  }
  if (kind === 'number') return String(Number.isInteger(value) ? BigInt(value as number) : numberOf(value));
  return kind + JSON.stringify(value instanceof Binary ? [value.sub_type, value.toString('base64')] : value);
}
