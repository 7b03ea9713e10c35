import mongoose, { type mongo } from 'mongoose';
import type { Bson } from '../../contract/document-store.js';
import { compare, isObject, kindOf, numberOf, unsupported } from './bson-values.js';
import { isPosition, valuesAt } from './path-values.js';
import { toRegExp } from './patterns.js';

export type Matcher = (value: unknown) => boolean;

/** Tests all the values that a path reaches. */
type Test = (values: readonly unknown[]) => boolean;

interface Place {
  /** Whether an array stands for its elements too. Directly under `$elemMatch` it does not. */
  readonly opensArrays: boolean;
  readonly hasPosition: boolean;
}

const TYPE_NAMES = ['null', 'number', 'string', 'object', 'array', 'binData', 'objectId', 'bool', 'date', 'regex'];

/** Compiles a decoded filter. What is not supported is refused here, whether or not any row would reach it. */
export function matcherOf(filter: Bson): Matcher {
  const clauses = Object.entries(filter).map(([key, operand]) => clauseOf(key, operand));
  return (row) => clauses.every((clause) => clause(row));
}

function clauseOf(key: string, operand: unknown): Matcher {
  if (key === '$comment') return () => true;
  if (key === '$and' || key === '$or' || key === '$nor') {
    const parts = (operand as Bson[]).map(matcherOf);
    if (key === '$and') return (row) => parts.every((part) => part(row));
    return (row) => parts.some((part) => part(row)) === (key === '$or');
  }
  if (key.startsWith('$')) throw unsupported(key);
  const segments = key.split('.');
  const test = testOf(operand, { opensArrays: true, hasPosition: segments.some(isPosition) });
  return (row) => test(valuesAt(row, segments));
}

function isOperators(value: unknown): value is Bson {
  return isObject(value) && /^\$(?!(and|or|nor)$)/.test(Object.keys(value)[0] ?? '');
}

function testOf(condition: unknown, place: Place): Test {
  if (!isOperators(condition)) return oneOf([condition], place);
  const tests = Object.entries(condition).map(([operator, operand]) => operatorTest(operator, operand, place));
  return (values) => tests.every((test) => test(values));
}

function not(test: Test): Test {
  return (values) => !test(values);
}

function any(matches: Matcher, { opensArrays }: Place): Test {
  return (values) =>
    values.some((value) => matches(value) || (opensArrays && Array.isArray(value) && value.some(matches)));
}

function comparison(operand: unknown, accepts: (order: number) => boolean, place: Place): Matcher {
  const kind = kindOf(operand);
  // MongoDB's answer there depends on what the other elements are.
  if (kind === 'null' && place.hasPosition) throw unsupported('comparing a position in an array with null');
  return (value) =>
    kindOf(value) === kind && Number.isNaN(value) === Number.isNaN(operand) && accepts(compare(value, operand));
}

function pattern(operand: mongo.BSONRegExp): Matcher {
  const expression = toRegExp(operand);
  return (value) => (typeof value === 'string' ? expression.test(value) : compare(value, operand) === 0);
}

function oneOf(choices: readonly unknown[], place: Place): Test {
  const matchers = choices.map((choice) =>
    choice instanceof mongoose.mongo.BSONRegExp ? pattern(choice) : comparison(choice, (order) => order === 0, place),
  );
  return any((value) => matchers.some((matches) => matches(value)), place);
}

/** Tests one element of an array, for `$elemMatch` and `$pull`. */
export function elementMatcher(condition: unknown, opensArrays: boolean): Matcher {
  if (isObject(condition) && !isOperators(condition)) {
    const matches = matcherOf(condition);
    return (element) =>
      Array.isArray(element) ? !opensArrays && matches({ ...element }) : isObject(element) && matches(element);
  }
  const test = testOf(condition, { opensArrays, hasPosition: false });
  return (element) => test([element]);
}

function operatorTest(operator: string, operand: unknown, place: Place): Test {
  const ordered = (accepts: (order: number) => boolean): Test => any(comparison(operand, accepts, place), place);
  switch (operator) {
    case '$eq':
      return ordered((order) => order === 0);
    case '$ne':
      return not(ordered((order) => order === 0));
    case '$gt':
      return ordered((order) => order > 0);
    case '$gte':
      return ordered((order) => order >= 0);
    case '$lt':
      return ordered((order) => order < 0);
    case '$lte':
      return ordered((order) => order <= 0);
    case '$in':
      return oneOf(operand as unknown[], place);
    case '$nin':
      return not(oneOf(operand as unknown[], place));
    case '$not':
      return not(testOf(operand, place));
    case '$regex':
      if (!(operand instanceof mongoose.mongo.BSONRegExp)) throw unsupported('a string in $regex');
      return any(pattern(operand), place);
    case '$exists':
      return (values) => values.some((value) => value !== undefined) === Boolean(operand);
    case '$size':
      return (values) => values.some((value) => Array.isArray(value) && value.length === operand);
    case '$all': {
      const tests = (operand as unknown[]).map((item) => testOf(item, place));
      return (values) => tests.length > 0 && tests.every((test) => test(values));
    }
    case '$elemMatch': {
      const matches = elementMatcher(operand, false);
      return (values) => values.some((value) => Array.isArray(value) && value.some(matches));
    }
    case '$mod': {
      const [divisor, remainder] = operand as [number, number];

      return any(
        (value) => kindOf(value) === 'number' && Number(remainderOf(numberOf(value), divisor)) === remainder,
        place,
      );
    }
    case '$type': {
      const names = [operand].flat();
      const other = names.find((name) => !TYPE_NAMES.includes(name as string));
      if (other !== undefined) throw unsupported(`$type ${JSON.stringify(other)}`);
      return any((value) => value !== undefined && names.includes(kindOf(value)), place);
    }
    default:
      throw unsupported(operator);
  }
}

function remainderOf(value: number | bigint, divisor: number): number | bigint {
  return typeof value === 'bigint' ? value % BigInt(divisor) : Math.trunc(value) % divisor;
}
