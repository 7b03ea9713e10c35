import { Stream } from 'node:stream';
import { types } from 'node:util';
import { DeemeError } from '../../emitter/deeme-error.js';
import { isError } from '../../emitter/listener-errors.js';
import { quote } from '../../foundation/options.js';
import { isPlainObject } from '../../foundation/plain-object.js';
import { PLAIN_DATA } from '../plain-data.js';
import { explainHiddenState, hasHiddenState } from './hidden-state.js';

const DEEPEST = 64;

/** The key that makes an object a tagged value: `{ "~": tag, "v": content }`. */
export const TAG = '~';

export const TYPED_ARRAYS = {
  Int8Array,
  Uint8Array,
  Uint8ClampedArray,
  Int16Array,
  Uint16Array,
  Int32Array,
  Uint32Array,
  Float32Array,
  Float64Array,
  BigInt64Array,
  BigUint64Array,
} as const;

interface Foreign {
  [PLAIN_DATA]?: () => unknown;
  _bsontype?: unknown;
  $__?: unknown;
  toObject?: (options: object) => unknown;
  toJSON?: unknown;
  toHexString(): string;
  toExtendedJSON?: (options: object) => unknown;
}

function isJsonNumber(value: number): boolean {
  return Number.isFinite(value) && !Object.is(value, -0);
}

/** Whether `JSON.stringify` alone keeps all of the value. Most payloads are so, and skip the copy that tagging makes. */
export function isPlainJson(value: unknown, depth: number, count: () => void): boolean {
  count();
  if (typeof value === 'string' || typeof value === 'boolean' || value === null) return true;
  if (typeof value === 'number') return isJsonNumber(value);
  if (typeof value !== 'object' || depth >= DEEPEST) return false;
  if (Array.isArray(value)) {
    for (const item of value) if (!isPlainJson(item, depth + 1, count)) return false;
    return !('toJSON' in value);
  }
  if (!isPlainObject(value)) return false;
  for (const key in value) if (!isPlainJson((value as Record<string, unknown>)[key], depth + 1, count)) return false;
  return true;
}

function tagged(tag: string, content?: unknown): object {
  return { [TAG]: tag, v: content };
}

function base64Of(view: ArrayBufferView): string {
  return Buffer.from(view.buffer, view.byteOffset, view.byteLength).toString('base64');
}

/** Copies one value into what JSON can hold, or refuses it by its path. */
export class Tagger {
  private readonly path: (string | number)[] = [];
  private readonly ancestors = new Set<object>();

  constructor(
    private readonly classNames: ReadonlyMap<unknown, string>,
    private readonly root: string,
    private readonly count: () => void,
  ) {}

  tag(value: unknown, depth: number): unknown {
    this.count();
    switch (typeof value) {
      case 'undefined':
        return tagged('undefined');
      case 'bigint':
        return tagged('bigint', String(value));
      case 'number':
        return isJsonNumber(value) ? value : tagged('number', Object.is(value, -0) ? '-0' : String(value));
      case 'function':
      case 'symbol':
        throw this.refusal('PAYLOAD_UNSTORABLE', `it is a ${typeof value}`);
      case 'object':
        return value === null ? null : (this.leaf(value) ?? this.branch(value, depth));
      default:
        return value;
    }
  }

  private leaf(value: object): object | undefined {
    if (Array.isArray(value) || isPlainObject(value)) return undefined;
    if (types.isDate(value)) return tagged('Date', value.getTime());
    if (Buffer.isBuffer(value)) return tagged('Buffer', base64Of(value));
    if (types.isTypedArray(value) && value[Symbol.toStringTag] in TYPED_ARRAYS) {
      return tagged('TypedArray', [value[Symbol.toStringTag], base64Of(value)]);
    }
    if (types.isArrayBuffer(value)) return tagged('ArrayBuffer', base64Of(new Uint8Array(value)));
    if (types.isRegExp(value)) return tagged('RegExp', [value.source, value.flags]);
    if (value instanceof URL) return tagged('URL', value.href);
    if (types.isPromise(value)) throw this.refusal('PAYLOAD_UNSTORABLE', 'it is a promise, which needs an await');
    if (types.isWeakMap(value) || types.isWeakSet(value)) throw this.refusal('PAYLOAD_UNSTORABLE', 'it is weak');
    if (value instanceof Stream)
      throw this.refusal('PAYLOAD_UNSTORABLE', 'it is a stream', 'Send its bytes as a Buffer');
    const foreign = value as Foreign;
    if (foreign._bsontype === 'ObjectId') return tagged('ObjectId', foreign.toHexString());
    if (foreign._bsontype && foreign.toExtendedJSON) return tagged('BSON', foreign.toExtendedJSON({ relaxed: false }));
    return undefined;
  }

  private branch(value: object, depth: number): unknown {
    if (this.ancestors.has(value))
      throw this.refusal('PAYLOAD_UNSTORABLE', 'it is a cycle, back to one of its parents');
    if (depth >= DEEPEST) throw this.refusal('PAYLOAD_TOO_DEEP', `it is more than ${DEEPEST} levels deep`);
    this.ancestors.add(value);
    const copy = this.copy(value, depth);
    this.ancestors.delete(value);
    return copy;
  }

  private copy(value: object, depth: number): unknown {
    const child = (item: unknown, step: string | number): unknown => {
      this.path.push(step);
      const copy = this.tag(item, depth + 1);
      this.path.pop();
      return copy;
    };
    const fields = (keys = Object.keys(value)): [string, unknown][] =>
      keys.map((key) => [key, child((value as Record<string, unknown>)[key], key)]);

    if (Array.isArray(value)) return Array.from(value, child);
    if (!isPlainObject(value)) {
      const foreign = value as Foreign;
      if (foreign[PLAIN_DATA]) return this.tag(foreign[PLAIN_DATA](), depth);
      if (foreign.$__ && foreign.toObject) return this.tag(foreign.toObject({ transform: false }), depth);
      if (types.isSet(value)) return tagged('Set', Array.from(value, child));
      if (types.isMap(value))
        return tagged(
          'Map',
          Array.from(value, ([k, v], at) => [child(k, at), child(v, at)]),
        );
      const className = this.classNames.get(Object.getPrototypeOf(value));
      if (isError(value)) {
        const hidden = ['name', 'message', 'stack', ...['cause', 'errors'].filter((key) => Object.hasOwn(value, key))];
        const shown = Object.keys(value);
        return tagged('Error', [
          className ?? null,
          fields(hidden.filter((key) => !shown.includes(key))),
          fields(shown),
        ]);
      }
      if (types.isBoxedPrimitive(value)) return this.tag(value.valueOf(), depth);
      if (Object.keys(value).length === 0) {
        // A listed class is promised to come back as an instance, which its JSON would not.
        if (!className && typeof foreign.toJSON === 'function') return this.tag(foreign.toJSON(), depth + 1);
        if (hasHiddenState(value)) throw this.refusal('PAYLOAD_UNSTORABLE', ...explainHiddenState(value, !!className));
      }
      if (className) return tagged('Instance', [className, fields()]);
    }
    return Object.hasOwn(value, TAG) ? tagged('Object', fields()) : Object.fromEntries(fields());
  }

  private refusal(code: string, reason: string, remedy = 'Send plain data in its place'): DeemeError {
    const steps = this.path.map((step) => {
      if (typeof step === 'number') return `[${step}]`;
      return /^[\w$]{1,100}$/.test(step) ? `.${step}` : `[${quote(step)}]`;
    });
    return new DeemeError(code, `Cannot store ${this.root}${steps.join('')}: ${reason}. ${remedy}.`);
  }
}
