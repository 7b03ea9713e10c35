import type { Amount, ElementOf, FieldName, Fits, Input, Numeric, Scalar } from './field-types.js';
import type { Literal, Trusted } from './queries/guards.js';

/** An object's keys must be listed, so paths are typed through three objects. Deeper ones are checked at run time. */
type Depth = [1, 1, 1];

/** Every `[path, type]` of `T`. `Into` is what may stand between an array and its elements' fields. */
type Entries<T, Into extends string, Left = Depth> = {
  [Name in FieldName<T>]: [Name, T[Name]] | Below<T[Name], Name, Into, Left>;
}[FieldName<T>];

type Below<Value, Path extends string, Into extends string, Left> = unknown extends Value
  ? [`${Path}.${string}`, unknown]
  : Value extends Scalar
    ? never
    : Left extends [1, ...infer Rest]
      ? Value extends readonly (infer Element)[]
        ? [`${Path}${Exclude<Into, ''>}`, Element] | Below<Element, `${Path}${Into}`, Into, Left>
        : Value extends ReadonlyMap<string, infer Element>
          ? [`${Path}.${string}`, Element extends Scalar ? Element : unknown]
          : Rest extends []
            ? [`${Path}.${string}`, unknown]
            : Prefixed<Path, Entries<Value, Into, Rest>>
      : never;

type Prefixed<Path extends string, Entry> = Entry extends [infer Key extends string, infer Value]
  ? [`${Path}.${Key}`, Value]
  : never;

type FilterEntries<T> = Extract<Entries<T, '' | `.${number}`>, [string, unknown]>;
type UpdateEntries<T> = Extract<Entries<T, `.${number | '$' | '$[]'}`>, [string, unknown]>;

type Operand<Value> = Input<Value & {}> | Input<ElementOf<Value>> | Literal | null;
type Pattern<Value> = [Extract<Value | ElementOf<Value>, string>] extends [never] ? never : RegExp;

interface Operators<Value> {
  $eq?: Operand<Value>;
  $ne?: Operand<Value>;
  $gt?: Operand<Value>;
  $gte?: Operand<Value>;
  $lt?: Operand<Value>;
  $lte?: Operand<Value>;
  $in?: readonly (Operand<Value> | Pattern<Value>)[] | Literal;
  $nin?: readonly (Operand<Value> | Pattern<Value>)[] | Literal;
  $all?: readonly (Operand<Value> | Pattern<Value> | { $elemMatch: ElementMatch<ElementOf<Value>> })[] | Literal;
  $not?: Operators<Value> | Pattern<Value>;
  $exists?: boolean;
  $type?: string | number | readonly (string | number)[];
  $regex?: [Pattern<Value>] extends [never] ? never : RegExp | string;
  $options?: string;
  $mod?: readonly number[];
  $size?: [ElementOf<Value>] extends [never] ? never : number;
  $elemMatch?: ElementMatch<ElementOf<Value>>;
  [other: `$${'bits' | 'geo' | 'near' | 'minDistance' | 'maxDistance'}${string}`]: unknown;
}

type ElementMatch<Element> = [Element] extends [never]
  ? never
  : unknown extends Element
    ? object
    : [Element] extends [Scalar | readonly unknown[]]
      ? Operators<Element>
      : Clauses<NonNullable<Element>>;

type Condition<Value> = unknown extends Value
  ? unknown
  : Operand<Value> | Pattern<Value> | Operators<Value> | Trusted<Operators<Value> | Pattern<Value>>;

type Clauses<T> = { readonly [Entry in FilterEntries<T> as Entry[0]]?: Condition<Entry[1]> } & {
  readonly $and?: readonly Filter<T>[];
  readonly $or?: readonly Filter<T>[];
  readonly $nor?: readonly Filter<T>[];
  readonly $expr?: object;
  readonly $text?: object;
  readonly $jsonSchema?: object;
  readonly $comment?: string;
};

/** A MongoDB filter on the fields of `T`. */
export type Filter<T> = Clauses<T> | Trusted<Clauses<T>>;

export type Sort<T> = { readonly [Entry in FilterEntries<T> as Entry[0]]?: 1 | -1 | 'asc' | 'desc' };

type EntriesOf<T, Kind> =
  UpdateEntries<T> extends infer Entry
    ? Entry extends [string, infer Value]
      ? Fits<Value, Kind> extends true
        ? Entry
        : never
      : never
    : never;

type Assignments<T> = { readonly [Entry in UpdateEntries<T> as Exclude<Entry[0], '_id'>]?: Input<Entry[1]> };
type Amounts<T> = { readonly [Entry in EntriesOf<T, Numeric> as Entry[0]]?: Amount<Entry[1]> };
type Arrays<T> = EntriesOf<T, readonly unknown[]>;
type Item<Value> = Input<ElementOf<Value>>;
type Each<List, Modifiers> = { $each: readonly Item<List>[] } & Modifiers;

type Additions<T, Modifiers> = {
  readonly [Entry in Arrays<T> as Entry[0]]?:
    Item<Entry[1]> | Literal | Each<Entry[1], Modifiers> | Trusted<Each<Entry[1], Modifiers>>;
};

/** MongoDB's update operators on the fields of `T`. */
export interface Update<T> {
  readonly $set?: Assignments<T>;
  readonly $min?: Assignments<T>;
  readonly $max?: Assignments<T>;
  readonly $unset?: { readonly [Entry in UpdateEntries<T> as Entry[0]]?: '' | 1 | true };
  readonly $currentDate?: { readonly [Entry in EntriesOf<T, Date | { date: Date }> as Entry[0]]?: true };
  readonly $inc?: Amounts<T>;
  readonly $mul?: Amounts<T>;
  readonly $push?: Additions<T, { $position?: number; $slice?: number; $sort?: 1 | -1 | Record<string, 1 | -1> }>;
  readonly $addToSet?: Additions<T, unknown>;
  readonly $pop?: { readonly [Entry in Arrays<T> as Entry[0]]?: 1 | -1 };
  readonly $pull?: {
    readonly [Entry in Arrays<T> as Entry[0]]?:
      Item<Entry[1]> | Literal | ElementMatch<ElementOf<Entry[1]>> | Trusted<ElementMatch<ElementOf<Entry[1]>>>;
  };
  readonly $pullAll?: { readonly [Entry in Arrays<T> as Entry[0]]?: readonly Item<Entry[1]>[] };
}
