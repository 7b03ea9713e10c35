import mongoose from 'mongoose';
import { updateRejected } from '../../contract/document-errors.js';
import type { Bson } from '../../contract/document-store.js';
import { compare, compareText, isObject, kindOf, numberOf, unsupported } from './bson-values.js';
import { elementMatcher } from './matcher.js';
import { isPosition, own } from './path-values.js';

/** From a field's value to its next one. `undefined` is a missing field. */
type Rewrite = (current: unknown) => unknown;

/** Says that the stored value is of the wrong type. */
type Reject = () => never;

const ONLY_REMOVES = ['$unset', '$pop', '$pull', '$pullAll'];

/** Compiles a decoded update into a function that changes a row in place. */
export function updaterOf(collection: string, update: Bson): (row: Bson) => void {
  const reject: Reject = () => {
    throw updateRejected(collection);
  };
  const changes = Object.entries(update).flatMap(([operator, operands]) =>
    Object.entries(operands as Bson).map(([path, operand]) => {
      if (path.includes('.$')) throw unsupported('the positional operators $ and $[]');
      const rewrite = rewriteOf(operator, operand, reject);
      return { operator, segments: path.split('.'), rewrite };
    }),
  );
  // MongoDB adds new fields in the order of their names, and the order counts when objects are compared.
  changes.sort((a, b) => compareText(a.segments.join('\0'), b.segments.join('\0')));
  return (row) => {
    for (const { operator, segments, rewrite } of changes) {
      const parent = parentOf(row, segments, operator, reject);
      const key = segments.at(-1)!;
      if (parent) put(parent, key, rewrite(own(parent, key)));
    }
  };
}

function parentOf(row: Bson, segments: readonly string[], operator: string, reject: Reject): object | undefined {
  let parent: unknown = row;
  for (const [index, segment] of segments.entries()) {
    if (!(Array.isArray(parent) ? isPosition(segment) : isObject(parent)))
      return operator === '$unset' ? undefined : reject();
    if (index === segments.length - 1) break;
    if (own(parent as object, segment) === undefined) {
      if (ONLY_REMOVES.includes(operator)) return undefined;
      put(parent as object, segment, {});
    }
    parent = own(parent as object, segment);
  }
  return parent as object;
}

function put(parent: object, key: string, value: unknown): void {
  if (!Array.isArray(parent)) {
    if (value === undefined) Reflect.deleteProperty(parent, key);
    else Object.defineProperty(parent, key, { value, writable: true, enumerable: true, configurable: true });
  } else if (value !== undefined || Number(key) < parent.length) {
    if (Number(key) > parent.length + 1_500_000) throw unsupported('filling an array with this many nulls');
    while (parent.length < Number(key)) parent.push(null);
    parent[Number(key)] = value ?? null;
  }
}

function rewriteOf(operator: string, operand: unknown, reject: Reject): Rewrite {
  const items = (current: unknown): unknown[] =>
    current === undefined ? [] : Array.isArray(current) ? current : reject();
  const without =
    (isUnwanted: (item: unknown, index: number, all: unknown[]) => boolean): Rewrite =>
    (current) =>
      current === undefined ? undefined : items(current).filter((item, index, all) => !isUnwanted(item, index, all));
  const holds = (list: unknown[], value: unknown): boolean => list.some((item) => compare(item, value) === 0);
  switch (operator) {
    case '$set':
      return () => operand;
    case '$unset':
      return () => undefined;
    case '$currentDate':
      return () => new Date();
    case '$min':
      return (current) => (current === undefined || compare(operand, current) < 0 ? operand : current);
    case '$max':
      return (current) => (current === undefined || compare(operand, current) > 0 ? operand : current);
    case '$inc':
    case '$mul':
      return (current = 0) => compute(operator, current, operand, reject);
    case '$push':
      return (current) => push(items(current), operand as Bson);
    case '$addToSet':
      return (current) =>
        additionsOf(operand).reduce<unknown[]>(
          (list, item) => (holds(list, item) ? list : [...list, item]),
          items(current),
        );
    case '$pop':
      return without((_item, index, all) => index === (operand === 1 ? all.length - 1 : 0));
    case '$pull':
      return without(elementMatcher(operand, true));
    case '$pullAll':
      return without((item) => holds(operand as unknown[], item));
    default:
      throw unsupported(operator);
  }
}

function compute(operator: '$inc' | '$mul', current: unknown, operand: unknown, reject: Reject): unknown {
  if (kindOf(current) !== 'number' || kindOf(operand) !== 'number') reject();
  const [a, b] = [numberOf(current), numberOf(operand)];
  // As in BSON, where a number outside 32 bits is a double, and a double in a sum makes it one.
  if (![a, b].every((value) => typeof value === 'bigint' || Object.is(value, value | 0))) {
    return operator === '$inc' ? Number(a) + Number(b) : Number(a) * Number(b);
  }
  const result = operator === '$inc' ? BigInt(a) + BigInt(b) : BigInt(a) * BigInt(b);
  if (BigInt.asIntN(64, result) !== result) reject();
  const isSmall = typeof a === 'number' && typeof b === 'number' && BigInt.asIntN(32, result) === result;
  return isSmall ? Number(result) : mongoose.mongo.Long.fromBigInt(result);
}

function additionsOf(operand: unknown): unknown[] {
  return isObject(operand) && '$each' in operand ? (operand.$each as unknown[]) : [operand];
}

function push(current: unknown[], operand: Bson): unknown[] {
  const {
    $position = current.length,
    $sort,
    $slice,
  } = isObject(operand) && '$each' in operand ? operand : ({} as Bson);
  const list = [
    ...current.slice(0, $position as number),
    ...additionsOf(operand),
    ...current.slice($position as number),
  ];
  if (typeof $sort === 'number') list.sort((a, b) => compare(a, b) * $sort);
  else if ($sort) list.sort((a, b) => compareBy($sort as Record<string, number>, a, b));
  if (typeof $slice !== 'number') return list;
  return $slice < 0 ? list.slice($slice) : list.slice(0, $slice);
}

function compareBy(order: Record<string, number>, a: unknown, b: unknown): number {
  const at = (value: unknown, path: string): unknown =>
    path
      .split('.')
      .reduce((parent, key) => (isObject(parent) || Array.isArray(parent) ? own(parent, key) : undefined), value);
  return Object.entries(order).reduce((found, [path, sign]) => found || compare(at(a, path), at(b, path)) * sign, 0);
}
