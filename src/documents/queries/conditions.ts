import { types } from 'node:util';
import mongoose from 'mongoose';
import type { Bson } from '../../backends/contract/document-store.js';
import { quote } from '../../foundation/options.js';
import { isPlainObject } from '../../foundation/plain-object.js';
import { ArrayType } from '../schema/container-types.js';
import { FieldFault } from '../schema/field-fault.js';
import type { Field } from '../schema/field.js';
import { MIXED } from '../schema/mixed-type.js';
import { ANY_FIELD } from '../schema/paths.js';
import { MAX_DEPTH, TOO_DEEP, type ValueType } from '../schema/value-type.js';
import { Literal, Trusted } from './guards.js';

export type ClauseCaster = (root: ValueType, filter: unknown, depth: number) => Bson;

interface Context {
  readonly depth: number;
  /** Whether the condition is to be taken as a value, whatever it looks like. */
  readonly isGuarded?: boolean;
  readonly castClauses: ClauseCaster;
}

const RUNS_CODE = ['$where', '$function', '$accumulator'];
const VERBATIM = /^\$(type|bits(All|Any)(Set|Clear)|geoWithin|geoIntersects|near|nearSphere|m(in|ax)Distance)$/;

export function hasOperators(value: unknown): value is Bson {
  return isPlainObject(value) && Object.keys(value).some((key) => key.startsWith('$'));
}

/** What one field must satisfy. The result is always an object of operators, so no value can be taken for one. */
export function castCondition(field: Field, condition: unknown, context: Context): Bson {
  if (context.depth > MAX_DEPTH) throw new FieldFault(TOO_DEEP);
  if (context.isGuarded) return { $eq: castValue(field, condition) };
  if (condition instanceof Trusted) return castCondition(field, condition.trustedCondition, context);
  if (types.isRegExp(condition)) return { $regex: castPattern(field, condition) };
  if (!hasOperators(condition)) return { $eq: castValue(field, condition) };

  const inner = { ...context, depth: context.depth + 1 };
  const cast: Bson = {};
  for (const [operator, operand] of Object.entries(condition)) {
    if (operator === '$regex') cast.$regex = castPattern(field, operand, condition.$options);
    else if (operator !== '$options' || !('$regex' in condition)) {
      cast[operator] = castOperand(field, operator, operand, inner);
    }
  }
  return cast;
}

function castOperand(field: Field, operator: string, given: unknown, context: Context): unknown {
  const operand = Literal.unwrap(given);
  const need = (isFit: boolean, expected: string): unknown => {
    if (!isFit) throw new FieldFault(`needs ${expected} in ${operator}`);
    return operand;
  };
  switch (operator) {
    case '$eq':
    case '$ne':
    case '$gt':
    case '$lt':
      return castValue(field, operand);
    case '$gte':
    case '$lte':
      // Whether that matches a missing field depends on the index that the server picks.
      return castValue(field, need(operand !== null, 'a value other than null'));
    case '$in':
    case '$nin':
    case '$all':
      return Array.from(need(Array.isArray(operand), 'an array') as unknown[], (item) =>
        castListed(field, operator, given instanceof Literal ? new Literal(item) : item, context),
      );
    case '$exists':
      return Boolean(need([true, false, 1, 0].includes(operand as number), 'true or false'));
    case '$size':
      return need(Number.isInteger(operand) && (operand as number) >= 0 && (operand as number) < 2 ** 31, 'a count');
    case '$mod': {
      const isPair = Array.isArray(operand) && operand.length === 2 && operand.every(Number.isSafeInteger);
      return [...(need(isPair && operand[0] !== 0, 'a whole divisor and remainder') as number[])];
    }
    case '$not':
      return castCondition(field, given, context);
    case '$elemMatch':
      need(field.type instanceof ArrayType || field.type === MIXED, 'to be an array to be used');
      return castElementMatch(field.type instanceof ArrayType ? field.type.element : ANY_FIELD, given, context);
    default:
      if (VERBATIM.test(operator)) return castVerbatim(operand, context.depth);
      throw new FieldFault(`uses ${quote(operator)}, which is not an allowed operator`);
  }
}

function castListed(field: Field, operator: string, item: unknown, context: Context): unknown {
  if (types.isRegExp(item)) return castPattern(field, item);
  if (!hasOperators(item)) {
    const value = castValue(field, item);
    if (!hasOperators(value)) return value;
  } else if (operator === '$all' && '$elemMatch' in item) {
    return castCondition(field, item, context);
  }
  throw new FieldFault(`has an operator among the values of ${operator}`);
}

/** Operators on the element itself, or a filter on its fields. */
export function castElementMatch(element: Field, match: unknown, context: Context): Bson {
  const isFilter = isPlainObject(match) && Object.keys(match).every((key) => !/^\$(?!(and|or|nor)$)/.test(key));
  return isFilter
    ? context.castClauses(element.type, match, context.depth + 1)
    : castCondition(element, match, context);
}

function castValue(field: Field, given: unknown): unknown {
  const value = Literal.unwrap(given);
  refuseUndefined(value, 0);
  const { type } = field;
  if (type.name !== 'Mixed' && hasOperators(value)) {
    throw new FieldFault('is given an operator where only a value may stand. With sanitizeFilter, use trusted()');
  }
  if (types.isRegExp(value)) throw new FieldFault('is given a RegExp where only a value may stand');
  return type instanceof ArrayType && !Array.isArray(value) ? castValue(type.element, value) : field.store(value);
}

function refuseUndefined(value: unknown, depth: number): void {
  if (value === undefined) throw new FieldFault('is undefined. Leave it out, or use null to match a missing value');
  if (depth > MAX_DEPTH) throw new FieldFault(TOO_DEEP);
  const parts = Array.isArray(value) ? value : isPlainObject(value) ? Object.values(value) : [];
  for (const part of parts) refuseUndefined(part, depth + 1);
}

/** The driver would drop a RegExp's `s` flag, and turn `g` into it. */
function castPattern(field: Field, pattern: unknown, options?: unknown): unknown {
  if (field.type instanceof ArrayType) return castPattern(field.type.element, pattern, options);
  if (field.type.name !== 'String' && field.type !== MIXED) throw new FieldFault('is not a string, so no pattern fits');
  const source = types.isRegExp(pattern) ? pattern.source : pattern;
  const flags = options ?? (types.isRegExp(pattern) ? pattern.flags.replace(/[^ims]/g, '') : '');
  if (typeof source !== 'string' || source.includes('\0') || typeof flags !== 'string' || /[^imsx]/.test(flags)) {
    throw new FieldFault('needs a RegExp or a string in $regex, and only i, m, s and x in $options');
  }
  return new mongoose.mongo.BSONRegExp(source, flags);
}

/** An operand whose types the class cannot tell. It goes as it is, unless it would run code on the server. */
export function castVerbatim(operand: unknown, depth: number): unknown {
  refuseUndefined(operand, depth);
  const cast = MIXED.store(operand, depth);
  refuseCode(cast);
  return cast;
}

function refuseCode(value: unknown): void {
  if (!Array.isArray(value) && !isPlainObject(value)) return;
  for (const [key, part] of Object.entries(value)) {
    if (RUNS_CODE.includes(key)) throw new FieldFault(`uses ${quote(key)}, which is not allowed`);
    refuseCode(part);
  }
}
