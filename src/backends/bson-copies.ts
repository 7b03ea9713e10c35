// An application may load several copies of the driver and of bson. Each has classes of its own, and refuses to encode
// the values of another major version.
import mongoose from 'mongoose';
import { isPlainObject } from '../foundation/plain-object.js';

const { BSONValue, EJSON, MinKey } = mongoose.mongo.BSON;

const VERSION = Symbol.for('@@mdb.bson.version');
const TYPE = Symbol.for('@@mdb.bson.type');

/** The types that hold further values. */
const HOLDERS = ['DBRef', 'Code'];

interface AnyBson {
  readonly _bsontype: string;
  readonly [VERSION]?: number;
  toExtendedJSON(options: object): unknown;
}

/** From any copy. Parsed JSON that claims to be one is not. */
export function isBsonValue(value: unknown): boolean {
  const { _bsontype, toExtendedJSON } = (value ?? {}) as Partial<Record<keyof AnyBson, unknown>>;
  return typeof _bsontype === 'string' && typeof toExtendedJSON === 'function' && !isPlainObject(value);
}

function mapBson(value: unknown, convert: (found: AnyBson) => unknown): unknown {
  if (typeof value !== 'object' || value === null) return value;
  if (Array.isArray(value)) return value.map((item) => mapBson(item, convert));
  if (!isPlainObject(value)) return isBsonValue(value) ? convert(value as AnyBson) : value;
  return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, mapBson(item, convert)]));
}

function extendedJson(value: AnyBson): unknown {
  return mapBson(value.toExtendedJSON({ relaxed: false }), extendedJson);
}

/** A BSON value of another copy, in the class that Mongoose has for it. Anything else stays as it is. */
export function ownBson(value: unknown): unknown {
  if (typeof value !== 'object' || value instanceof BSONValue || !isBsonValue(value)) return value;
  return EJSON.deserialize(extendedJson(value as AnyBson) as object, { relaxed: false });
}

export type Translate = <Value>(value: Value) => Value;

/**
 * Makes our values acceptable to the driver that decoded `sample`. Undefined if they already are. A client gives no
 * way to its own classes, so it gets a view of each value that is marked with its version.
 */
export function translationFor(sample: unknown): Translate | undefined {
  const version = (sample as AnyBson | undefined)?.[VERSION];
  if (version === undefined || version === (new MinKey() as unknown as AnyBson)[VERSION]) return undefined;
  const mark = (value: AnyBson): unknown => {
    if (value[VERSION] === version) return value;
    const view = Object.create(value, { [VERSION]: { value: version }, [TYPE]: { value: value._bsontype } }) as object;
    return HOLDERS.includes(value._bsontype) ? Object.assign(view, mapBson({ ...value }, mark)) : view;
  };
  return (value) => mapBson(value, mark) as typeof value;
}
