import mongoose from 'mongoose';
import { TAG, TYPED_ARRAYS } from './tagger.js';

type Fields = [string, unknown][];
type Classes = ReadonlyMap<string, { readonly prototype: unknown }>;

const BUILT_IN_ERRORS = [TypeError, RangeError, SyntaxError, ReferenceError, EvalError, URIError, AggregateError];

function bytesOf(base64: string): ArrayBuffer {
  return Uint8Array.from(Buffer.from(base64, 'base64')).buffer;
}

/** Undoes the `Tagger` on freshly parsed JSON, in place. A class that is not listed here comes back as its fields. */
export function revive(parsed: unknown, classes: Classes): unknown {
  // Defined, never assigned: `__proto__` must stay a key, and no setter of a class may run.
  const define = <Target extends object>(target: Target, fields: Fields, enumerable = true): Target => {
    for (const [key, value] of fields) {
      Object.defineProperty(target, key, { value: any(value), enumerable, writable: true, configurable: true });
    }
    return target;
  };

  const error = ([className, hidden, shown]: [string | null, Fields, Fields]): Error => {
    const name = [...hidden, ...shown].find(([key]) => key === 'name')?.[1];
    const kind = classes.get(className ?? '') ?? BUILT_IN_ERRORS.find((builtIn) => builtIn.name === name) ?? Error;
    return define(define(Object.setPrototypeOf(new Error(), kind.prototype as object) as Error, hidden, false), shown);
  };

  const untag = (tag: unknown, content: never): unknown => {
    switch (tag) {
      case 'undefined':
        return undefined;
      case 'bigint':
        return BigInt(content);
      case 'number':
        return Number(content);
      case 'Date':
        return new Date(content ?? NaN);
      case 'Buffer':
        return Buffer.from(content, 'base64');
      case 'TypedArray':
        return Reflect.construct(TYPED_ARRAYS[content[0]], [bytesOf(content[1])]);
      case 'ArrayBuffer':
        return bytesOf(content);
      case 'RegExp':
        return new RegExp(content[0], content[1]);
      case 'URL':
        return new URL(content);
      case 'ObjectId':
        return new mongoose.Types.ObjectId(content as string);
      case 'BSON':
        return mongoose.mongo.BSON.EJSON.deserialize(content, { relaxed: false });
      case 'Set':
        return new Set(any(content) as unknown[]);
      case 'Map':
        return new Map(any(content) as Fields);
      case 'Object':
        return define({}, content);
      case 'Instance':
        return define(Object.create((classes.get(content[0]) ?? Object).prototype as object) as object, content[1]);
      case 'Error':
        return error(content);
      default:
        throw new TypeError('Unknown tag');
    }
  };

  const any = (value: unknown): unknown => {
    if (typeof value !== 'object' || value === null) return value;
    if (Array.isArray(value)) return value.map(any);
    const record = value as Record<string, unknown>;
    if (Object.hasOwn(record, TAG)) return untag(record[TAG], record.v as never);
    // JSON.parse made each key an own property, so assigning to `__proto__` here sets only that.
    for (const key of Object.keys(record)) record[key] = any(record[key]);
    return record;
  };

  return any(parsed);
}
