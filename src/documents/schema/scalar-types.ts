import { types } from 'node:util';
import mongoose, { type mongo } from 'mongoose';
import { ownBson } from '../../backends/bson-copies.js';
import { LazyDate } from '../lazy-date.js';
import { DATE_FORMS, timeOf, timeOfEpoch } from './dates.js';
import { wrongType } from './field-fault.js';
import type { ValueType } from './value-type.js';

const { Binary, Decimal128, Long, ObjectId } = mongoose.mongo;

type Convert = (value: unknown) => unknown;

function scalar(name: string, convert: Convert, rest?: Partial<ValueType>): ValueType {
  return { name, store: convert, read: convert, plain: (value) => value, ...rest };
}

/**
 * Mongoose's cast, for the kinds of value that leave no doubt. Left to itself it would also make 1 of `true`, null of
 * an empty string, and a string of any object with an `_id`.
 */
function mongooseCast(name: 'String' | 'Number' | 'Boolean' | 'BigInt' | 'Decimal128', expected: string): Convert {
  const schemaType = new mongoose.Schema.Types[name]('value');
  return (value) => {
    const own = ownBson(value);
    const source = own instanceof Long ? own.toString() : value;
    const isClear = typeof source === 'string' ? source.trim() !== '' : /^(number|bigint)$/.test(typeof source);
    try {
      if (isClear && !Number.isNaN(source)) return schemaType.cast(source) ?? fail(expected, value);
    } catch {
      // Mongoose's error shows the value.
    }
    return fail(expected, value);
  };
}

function fail(expected: string, value: unknown): never {
  throw wrongType(expected, value);
}

const castString = mongooseCast('String', 'a string');
const castNumber = mongooseCast('Number', 'a number');
const castBoolean = mongooseCast('Boolean', 'true or false');
const castBigInt = mongooseCast('BigInt', 'a whole number of at most 64 bits');
const castDecimal = mongooseCast('Decimal128', 'a decimal number');

export function toObjectId(value: unknown): mongo.ObjectId | undefined {
  if (value instanceof ObjectId) return value;
  if (typeof value === 'string') return /^[0-9a-f]{24}$/i.test(value) ? new ObjectId(value) : undefined;
  const own = ownBson(value);
  return own instanceof ObjectId ? own : undefined;
}

function toDecimal(value: unknown): unknown {
  const own = ownBson(value);
  return own instanceof Decimal128 ? own : castDecimal(value);
}

function toDate(time: number, expected: string, value: unknown): Date {
  return Number.isNaN(time) ? fail(expected, value) : new Date(time);
}

function storeDate(value: unknown): Date {
  return toDate(value instanceof LazyDate ? +value : timeOf(value), DATE_FORMS, value);
}

function storeLazyDate(value: unknown): Date {
  if (typeof value !== 'number') return storeDate(value);
  return toDate(timeOfEpoch(value), 'epoch seconds, not milliseconds', value);
}

function toBuffer(value: unknown): Buffer {
  const own = ownBson(value);
  if (own instanceof Binary) return Buffer.from(own.value());
  if (typeof value === 'string') return Buffer.from(value);
  return types.isUint8Array(value) ? Buffer.from(value) : fail('a Buffer', value);
}

function toBigInt(value: unknown): unknown {
  const whole = typeof value === 'bigint' ? value : (castBigInt(value) as bigint);
  const isExact = typeof value !== 'number' || Number.isSafeInteger(value);
  return isExact && BigInt.asIntN(64, whole) === whole ? whole : fail('a whole number of at most 64 bits', value);
}

export const SCALAR_TYPES: readonly ValueType[] = [
  scalar('String', (value) => (typeof value === 'string' ? value : castString(value))),
  scalar('Number', (value) => (typeof value === 'number' && !Number.isNaN(value) ? value : castNumber(value))),
  scalar('Boolean', (value) => (typeof value === 'boolean' ? value : castBoolean(value))),
  scalar('ObjectId', (value) => toObjectId(value) ?? fail('an ObjectId or its 24 hex digits', value)),
  scalar('Decimal128', toDecimal),
  scalar('BigInt', toBigInt, { plain: (value, form) => (form === 'json' ? String(value) : value) }),
  scalar('Buffer', toBuffer, { plain: toBuffer }),
  scalar('Date', storeDate, { plain: storeDate }),
  scalar('LazyDate', storeLazyDate, { read: (stored) => new LazyDate(storeLazyDate(stored)), plain: storeDate }),
];
