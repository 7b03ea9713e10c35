import type { Types } from 'mongoose';
import { PLAIN_DATA } from '../backends/plain-data.js';
import { DeemeError } from '../emitter/deeme-error.js';
import { aBoolean, anything, checkOptions } from '../foundation/options.js';
import { invalidFilter, invalidUpdate } from './errors.js';
import type { Amount, ElementOf, Input, Numeric, PathTo, Self, ValueAt } from './field-types.js';
import { trusted } from './queries/guards.js';
import type { Filter, Update } from './query-types.js';
import { type DocumentLink, linkOf } from './storage/document-link.js';

type ArrayPath<T, Path extends string> = PathTo<T, Path, readonly unknown[]>;
type Items<T, Path extends string> = NoInfer<Input<ElementOf<ValueAt<T, Path>>>>[];

/**
 * A read-only snapshot of a stored document. Each method makes one atomic update in the database, refreshes this object
 * from the result, and resolves to `true`, or to `false` if it could not act. Fields may be dotted paths.
 */
export abstract class BaseDocument {
  declare readonly _id: Types.ObjectId;

  /** Whether this object has removed its document, or found it gone. */
  get isRemoved(): boolean {
    return linkOf(this)?.isRemoved ?? false;
  }

  /** A rule across fields, run on every create and read. Throw or return `false` to object. It must be synchronous. */
  protected validate?(): unknown;

  updateSet<T, Path extends string>(
    this: Self<T>,
    field: PathTo<T, Path>,
    value: NoInfer<Input<Exclude<ValueAt<T, Path>, undefined>>>,
  ): Promise<boolean> {
    return change(this, '$set', field, value);
  }

  /** Adds `amount`, 1 by default. Resolves to `false` if the result would pass the field's `min` or `max`. */
  updateInc<T, Path extends string>(
    this: Self<T>,
    field: PathTo<T, Path, Numeric>,
    amount?: NoInfer<Amount<ValueAt<T, Path>>>,
  ): Promise<boolean> {
    return change(this, '$inc', field, amount === undefined ? 1 : amount);
  }

  updatePush<T, Path extends string>(
    this: Self<T>,
    field: ArrayPath<T, Path>,
    ...values: Items<T, Path>
  ): Promise<boolean> {
    return change(this, '$push', field, trusted({ $each: values }));
  }

  /** Pushes the values that the array does not hold yet. */
  updateAdd<T, Path extends string>(
    this: Self<T>,
    field: ArrayPath<T, Path>,
    ...values: Items<T, Path>
  ): Promise<boolean> {
    return change(this, '$addToSet', field, trusted({ $each: values }));
  }

  /** Removes the last element. */
  updatePop<T, Path extends string>(this: Self<T>, field: ArrayPath<T, Path>): Promise<boolean> {
    return change(this, '$pop', field, 1);
  }

  /** Removes the first element. */
  updateShift<T, Path extends string>(this: Self<T>, field: ArrayPath<T, Path>): Promise<boolean> {
    return change(this, '$pop', field, -1);
  }

  /** Removes every element that equals one of the values. */
  updateRemove<T, Path extends string>(
    this: Self<T>,
    field: ArrayPath<T, Path>,
    ...values: Items<T, Path>
  ): Promise<boolean> {
    return change(this, '$pullAll', field, values);
  }

  /** Removes the field from the stored document. The object then shows its default, if it has one. */
  updateClear<T, Path extends string>(this: Self<T>, field: PathTo<T, Path>): Promise<boolean> {
    return change(this, '$unset', field, '');
  }

  /** Several operators in one atomic step. With `if`, only while the stored document matches that filter. */
  async update<T>(
    this: Self<T>,
    operators: NoInfer<Update<T>>,
    options?: { if?: NoInfer<Filter<T>> },
  ): Promise<boolean> {
    checkOptions('update()', options, { if: anything });
    if (options && 'if' in options && options.if === undefined) {
      throw invalidFilter('The "if" of update() is undefined. Give a filter, or leave the option out.');
    }
    return attached(this).update(operators, options?.if);
  }

  /** Reads the stored document again. */
  async sync(): Promise<boolean> {
    return attached(this).sync();
  }

  /** Deletes the stored document. This object keeps its data. */
  async remove(): Promise<boolean> {
    return attached(this).remove();
  }

  /** Stores a removed document again. With `force`, writes this object's fields over whatever is stored. */
  async reinsert(options?: { force?: boolean }): Promise<boolean> {
    checkOptions('reinsert()', options, { force: aBoolean });
    return attached(this).reinsert(options?.force ?? false);
  }

  /** The stored fields, as plain data that `JSON.stringify` takes. */
  toJSON(): Record<string, unknown> {
    return linkOf(this)?.plain('json') ?? { ...(this as object) };
  }

  /** @internal */
  [PLAIN_DATA](): object {
    return linkOf(this)?.plain('data') ?? { ...this };
  }
}

async function change(document: object, operator: string, field: unknown, operand: unknown): Promise<boolean> {
  if (typeof field !== 'string') throw invalidUpdate("An update's field must be a name or a dotted path, as a string.");
  return attached(document).update({ [operator]: { [field]: operand } });
}

function attached(document: object): DocumentLink {
  const link = linkOf(document);
  if (link) return link;
  throw new DeemeError(
    'DETACHED_DOCUMENT',
    `This ${document.constructor.name} was made with "new" or copied, so it belongs to no collection. ` +
      'Get one from its repository, with create() or a find.',
  );
}
