import { isDeepStrictEqual } from 'node:util';
import type { Bson } from '../../backends/contract/document-store.js';
import { quote } from '../../foundation/options.js';
import { isPlainObject } from '../../foundation/plain-object.js';
import { ArrayType } from '../schema/container-types.js';
import { FieldFault, wrongType } from '../schema/field-fault.js';
import type { Field } from '../schema/field.js';
import { MIXED } from '../schema/mixed-type.js';
import { ANY_FIELD, type Step } from '../schema/paths.js';
import { Shape } from '../schema/shape.js';
import { castElementMatch } from './conditions.js';
import { castTrustedClauses } from './filter-caster.js';
import { Literal } from './guards.js';
import { castSort } from './sort-order.js';

type OperandCaster = (target: Step, given: unknown, scope: object) => unknown;

function checked(field: Field, given: unknown, scope: object): unknown {
  if (given === undefined) throw new FieldFault('is given undefined');
  const stored = field.store(Literal.unwrap(given));
  field.readChecked(stored, scope);
  return stored;
}

function elementOf({ type }: Field): Field {
  if (type instanceof ArrayType) return type.element;
  if (type === MIXED) return ANY_FIELD;
  throw new FieldFault('is not an array');
}

function listOf(given: unknown): unknown[] {
  if (!Array.isArray(given) || given.includes(undefined)) throw wrongType('given an array without undefined', given);
  return given;
}

function amount({ field: { type } }: Step, given: unknown): unknown {
  if (!/^(Number|BigInt|Decimal128|Mixed)$/.test(type.name)) throw new FieldFault('is not a number');
  const stored = given === null ? null : type.store(given, 0);
  const isNumber = type.name === 'Number' || type === MIXED ? Number.isFinite(stored) : stored !== null;
  if (!isNumber) throw wrongType('changed by a finite number', given);
  return stored;
}

/** Always with `$each`, so that the server takes no value for a modifier. */
function additions(field: Field, given: unknown, scope: object, modifiers: readonly string[]): Bson {
  const element = elementOf(field);
  const { $each, ...rest } = isPlainObject(given) && '$each' in given ? given : ({ $each: [given] } as Bson);
  const cast: Bson = { $each: listOf($each).map((item) => checked(element, item, scope)) };
  for (const [name, value] of Object.entries(rest)) {
    if (!modifiers.includes(name)) throw new FieldFault(`is given the unknown modifier ${quote(name)}`);
    if (name === '$sort' && value !== 1 && value !== -1) cast.$sort = Object.fromEntries(castSort(element.type, value));
    else if (Number.isSafeInteger(value)) cast[name] = value;
    else throw new FieldFault(`needs a whole number in ${name}`);
  }
  return cast;
}

/** Compares declared fields one by one: the stored object may have others, another order, or lack a default. */
function sameFields(shape: Shape, stored: Bson, prefix = ''): [string, unknown][] {
  return shape.fields.flatMap((field): [string, unknown][] => {
    const path = prefix + field.name;
    const value = stored[field.name] ?? null;
    if (field.type instanceof Shape && value) return sameFields(field.type, value as Bson, `${path}.`);
    const isDefault = field.hasDefault && isDeepStrictEqual(field.storedDefault(stored), value);
    return [[path, isDefault ? { $in: [value, null] } : { $eq: value }]];
  });
}

function sameObjects(element: Field, values: readonly unknown[]): Bson {
  const stored = listOf(values).map((value) => element.store(value) as Bson | null);
  if (stored.every((value) => value === null)) return { $in: stored };
  if (stored.includes(null)) throw new FieldFault('cannot lose null and objects in one update. Make two');
  return { $or: stored.map((value) => Object.fromEntries(sameFields(element.type as Shape, value!))) };
}

const bound: OperandCaster = ({ field }, given, scope) => checked(field, given, scope);

export const OPERANDS: Readonly<Record<string, OperandCaster>> = {
  $set: bound,
  $min: bound,
  $max: bound,
  $inc: amount,
  $mul(target, given) {
    const { min, max } = target.field.rules;
    if (min !== undefined || max !== undefined) throw new FieldFault('has a min or max, which $mul cannot hold');
    return amount(target, given);
  },
  $unset({ field, isElement }, _given, scope) {
    if (isElement) throw new FieldFault('is an element of an array. Use updateRemove(), or set it to null');
    field.check(undefined, scope);
    return '';
  },
  $currentDate({ field }, given) {
    if (!/Date$|Mixed/.test(field.type.name) || given !== true) throw new FieldFault('must be a date, and given true');
    return true;
  },
  $push: ({ field }, given, scope) => additions(field, given, scope, ['$position', '$slice', '$sort']),
  $addToSet: ({ field }, given, scope) => additions(field, given, scope, []),
  $pop({ field }, given) {
    elementOf(field);
    if (given !== 1 && given !== -1) throw new FieldFault('needs 1 or -1 in $pop');
    return given;
  },
  $pull({ field }, given) {
    const element = elementOf(field);
    if (element.type instanceof Shape && given !== null && !isPlainObject(given)) {
      return sameObjects(element, [Literal.unwrap(given)]);
    }
    return castElementMatch(element, given, { depth: 0, castClauses: castTrustedClauses });
  },
  $pullAll({ field }, given) {
    const element = elementOf(field);
    if (element.type instanceof Shape) return sameObjects(element, listOf(given));
    return listOf(given).map((value) => element.store(value));
  },
};

/** The operator that a cast operand is sent with: embedded objects are removed by a condition. */
export function operatorFor(operator: string, operand: unknown): string {
  return operator === '$pullAll' && !Array.isArray(operand) ? '$pull' : operator;
}
