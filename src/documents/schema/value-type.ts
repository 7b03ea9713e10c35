/** What a value is turned back into: what is stored, what travels through a queue, or what `JSON.stringify` takes. */
export type PlainForm = 'stored' | 'data' | 'json';

/** How one kind of value is converted. No method is given null or undefined, and each returns a copy. */
export interface ValueType {
  /** Mongoose's name for it, or `LazyDate` or `Embedded`. */
  readonly name: string;
  /** From what a caller gave to what is stored. Throws a `FieldFault`. */
  store(input: unknown, depth: number): unknown;
  /** From what is stored to what a document shows. Throws a `FieldFault`. */
  read(stored: unknown): unknown;
  /** From what a document shows to plain data. */
  plain(value: unknown, form: PlainForm): unknown;
}

/** Below MongoDB's 100 levels, with room for the update or filter around a value. A cycle ends here too. */
export const MAX_DEPTH = 64;
export const TOO_DEEP = `is nested more than ${MAX_DEPTH} levels deep, or contains itself`;
