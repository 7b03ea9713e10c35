import type { mongo } from 'mongoose';
import type { LazyDate } from './lazy-date.js';

/** Values that have no fields of their own. */
export type Scalar =
  | string
  | number
  | boolean
  | bigint
  | null
  | undefined
  | Date
  | LazyDate
  | Uint8Array
  | mongo.ObjectId
  | mongo.Decimal128;

/**
 * Inferring `T` through this mapping gives a document's own fields, also inside its class, where the compiler would
 * otherwise leave every lookup on `this` unresolved. `object` admits a class with private members, which no mapping fits.
 */
export type Self<T> = { readonly [Name in keyof T]: T[Name] } | object;

/** The properties that may be stored. The compiler cannot see `@Prop`, so that is checked at run time. */
export type FieldName<T> = keyof {
  [
    Name in keyof T as Name extends 'isRemoved' | symbol
      ? never
      : unknown extends T[Name]
        ? Name
        : NonNullable<T[Name]> extends (...args: never) => unknown
          ? never
          : Name
  ]: true;
} &
  keyof T &
  string;

/** What may be given for a field of type `Value`. */
export type Input<Value> = unknown extends Value
  ? unknown
  : Value extends LazyDate
    ? LazyDate | Date | string | number
    : Value extends Date | mongo.ObjectId | mongo.Decimal128
      ? Value | string
      : Value extends Scalar
        ? Value
        : Value extends readonly (infer Element)[]
          ? readonly Input<Element>[]
          : Value extends ReadonlyMap<string, infer Element>
            ? ReadonlyMap<string, Input<Element>> | Readonly<Record<string, Input<Element>>>
            : DocumentInput<Value>;

/** What `create` takes. */
export type DocumentInput<T> = { readonly [Name in FieldName<T>]?: Input<T[Name]> };

type Data<Value> = unknown extends Value
  ? Value
  : Value extends LazyDate
    ? Date
    : Value extends Scalar
      ? Value
      : Value extends readonly (infer Element)[]
        ? Data<Element>[]
        : Value extends ReadonlyMap<string, infer Element>
          ? Map<string, Data<Element>>
          : DocumentData<Value>;

/** A document as a queued handler receives it: its fields, without its methods. */
export type DocumentData<T> = { -readonly [Name in keyof Pick<T, FieldName<T>>]: Data<T[Name]> };

type Child<Parent, Key extends string> = unknown extends Parent
  ? unknown
  : Parent extends Scalar
    ? never
    : Parent extends readonly (infer Element)[]
      ? Key extends `${number}` | '$' | '$[]'
        ? Element
        : never
      : Parent extends ReadonlyMap<string, infer Element>
        ? Element
        : Key extends FieldName<Parent>
          ? Parent[Key]
          : never;

/** The type at a dotted path, or `never`. It looks up one path and lists none, so any depth is cheap. */
export type ValueAt<T, Path extends string> = Path extends `${infer Key}.${infer Rest}`
  ? ValueAt<Child<T, Key>, Rest>
  : Child<T, Path>;

/** `Path` if it leads to a `Kind`. Otherwise the fields that do, which the compiler's error then shows. */
export type PathTo<T, Path extends string, Kind = unknown> = [ValueAt<T, Path>] extends [never]
  ? FieldOf<T, Kind>
  : Fits<ValueAt<T, Path>, Kind> extends true
    ? Path
    : FieldOf<T, Kind>;

export type Fits<Value, Kind> = unknown extends Value ? true : NonNullable<Value> extends Kind ? true : false;

type FieldOf<T, Kind> = { [Name in FieldName<T>]: Fits<T[Name], Kind> extends true ? Name : never }[FieldName<T>];

export type ElementOf<Value> = unknown extends Value ? unknown : Value extends readonly (infer Item)[] ? Item : never;

export type Numeric = number | bigint | mongo.Decimal128;

export type Amount<Value> = unknown extends Value ? number : Value extends number ? number : Input<Value & {}>;
