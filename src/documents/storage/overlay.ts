import { isDeepStrictEqual } from 'node:util';
import type { Bson } from '../../backends/contract/document-store.js';
import { isPlainObject } from '../../foundation/plain-object.js';
import type { Field } from '../schema/field.js';
import { Shape } from '../schema/shape.js';

/** `base` with its declared fields taken from `ours`. What the class does not declare stays. */
export function overlay(shape: Shape, base: Bson, ours: Bson): Bson {
  const merged = { ...base };
  for (const field of shape.fields) {
    const { name, type } = field;
    const [theirs, value] = [base[name], ours[name]];
    if (value === undefined) delete merged[name];
    else if (type instanceof Shape && isPlainObject(theirs) && isPlainObject(value)) {
      merged[name] = overlay(type, theirs, value);
    } else if (type.name !== 'Array' && type.name !== 'Map') merged[name] = value;
    // Elements cannot be paired up, so their undeclared fields stay only if the rest is unchanged.
    else if (!readsAs(field, theirs, value)) merged[name] = value;
  }
  return merged;
}

function readsAs(field: Field, stored: unknown, value: unknown): boolean {
  try {
    return isDeepStrictEqual(field.plain(field.read(stored), 'stored'), value);
  } catch {
    return false;
  }
}

/** The update that gives a stored row the declared fields of `row`. */
export function overwriteWith(shape: Shape, row: Bson): Bson {
  const names = shape.fields.map((field) => field.name).filter((name) => name !== '_id');
  const present = names.filter((name) => name in row).map((name) => [name, row[name]]);
  const absent = names.filter((name) => !(name in row)).map((name) => [name, '']);
  return { $set: Object.fromEntries(present), $unset: Object.fromEntries(absent) };
}
