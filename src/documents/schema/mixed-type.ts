import { types } from 'node:util';
import mongoose from 'mongoose';
import { isBsonValue, ownBson } from '../../backends/bson-copies.js';
import { PLAIN_DATA } from '../../backends/plain-data.js';
import { isPlainObject } from '../../foundation/plain-object.js';
import { FieldFault } from './field-fault.js';
import { MAX_DEPTH, TOO_DEEP, type ValueType } from './value-type.js';

const { Binary } = mongoose.mongo;

/** The driver would fail on these keys, and with them the whole batch. */
export function checkKey(key: unknown): void {
  if (typeof key !== 'string' || key === '_bsontype' || key.includes('\0')) {
    throw new FieldFault('has a key that BSON cannot hold');
  }
}

function storeChild(key: string | number, value: unknown, depth: number): unknown {
  try {
    return store(value, depth + 1);
  } catch (error) {
    throw FieldFault.under(key, error);
  }
}

function store(value: unknown, depth: number): unknown {
  const isTooLarge = typeof value === 'bigint' && BigInt.asIntN(64, value) !== value;
  if (typeof value === 'function' || typeof value === 'symbol' || isTooLarge) {
    throw new FieldFault(`is a ${typeof value} that cannot be stored`);
  }
  if (typeof value !== 'object' || value === null) return value ?? null;
  if (depth > MAX_DEPTH) throw new FieldFault(TOO_DEEP);
  if (Array.isArray(value)) return Array.from(value, (item, index) => storeChild(index, item, depth));
  if (types.isDate(value)) {
    if (Number.isNaN(value.getTime())) throw new FieldFault('is an invalid Date');
    return new Date(value);
  }
  if (types.isUint8Array(value)) return Buffer.from(value);
  if (types.isRegExp(value)) return value;
  if (isBsonValue(value)) return ownBson(value);
  if (PLAIN_DATA in value) return store((value[PLAIN_DATA] as () => unknown)(), depth + 1);
  if (!types.isMap(value) && Object.prototype.toString.call(value) !== '[object Object]') {
    throw new FieldFault('is an object that BSON cannot hold. Use a plain object or an array');
  }
  const entries = (types.isMap(value) ? [...value] : Object.entries(value)) as [string, unknown][];
  for (const [key] of entries) checkKey(key);
  const present = entries.filter(([, item]) => item !== undefined);
  return Object.fromEntries(present.map(([key, item]) => [key, storeChild(key, item, depth)]));
}

function copy(value: unknown, finish: (container: object) => object): unknown {
  // The driver reads a 64-bit integer as a number where one can hold it.
  if (typeof value === 'bigint') return Number.isSafeInteger(Number(value)) ? Number(value) : toLong(value);
  if (typeof value !== 'object' || value === null) return value;
  if (Array.isArray(value)) return finish(value.map((item) => copy(item, finish)));
  if (isPlainObject(value)) {
    return finish(Object.fromEntries(Object.entries(value).map(([key, item]) => [key, copy(item, finish)])));
  }
  if (types.isDate(value)) return new Date(value);
  if (types.isUint8Array(value)) return Buffer.from(value);
  const own = ownBson(value);
  return own instanceof Binary && own.sub_type === Binary.SUBTYPE_DEFAULT ? Buffer.from(own.value()) : own;
}

function toLong(value: bigint): unknown {
  return mongoose.mongo.Long.fromBigInt(value);
}

/** Any BSON value. An instance of a class is stored as its own fields. */
export const MIXED: ValueType = {
  name: 'Mixed',
  store,
  read: (stored) => copy(stored, Object.freeze),
  plain: (value) => copy(value, (container) => container),
};
