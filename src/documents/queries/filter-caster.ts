import type { Bson } from '../../backends/contract/document-store.js';
import { describeKind, quote } from '../../foundation/options.js';
import { isPlainObject } from '../../foundation/plain-object.js';
import { invalidFilter } from '../errors.js';
import { FieldFault } from '../schema/field-fault.js';
import { walkPath } from '../schema/paths.js';
import type { Shape } from '../schema/shape.js';
import { MAX_DEPTH, TOO_DEEP, type ValueType } from '../schema/value-type.js';
import { castCondition, castVerbatim, type ClauseCaster } from './conditions.js';
import { Trusted } from './guards.js';

const LOGICAL = ['$and', '$or', '$nor'];
const VERBATIM = ['$expr', '$text', '$jsonSchema', '$comment'];

/** Checks a filter against a class, and gives its values their stored types. */
export class FilterCaster {
  constructor(
    private readonly className: string,
    private readonly shape: Shape,
    private readonly sanitizes: boolean,
  ) {}

  cast(filter: unknown): Bson {
    try {
      return castClauses(this.shape, filter, 0, this.sanitizes);
    } catch (error) {
      if (!(error instanceof FieldFault)) throw error;
      throw invalidFilter(`Invalid filter on ${this.className}: ${error.describe()}`);
    }
  }
}

export const castTrustedClauses: ClauseCaster = (root, filter, depth) => castClauses(root, filter, depth, false);

function castClauses(root: ValueType, filter: unknown, depth: number, sanitizes: boolean): Bson {
  if (filter instanceof Trusted) return castClauses(root, filter.trustedCondition, depth, false);
  if (!isPlainObject(filter)) {
    throw new FieldFault(
      `must be a plain object, but is ${typeof filter === 'number' ? 'a number' : describeKind(filter)}`,
    );
  }
  if (depth > MAX_DEPTH) throw new FieldFault(TOO_DEEP);
  const cast: Bson = {};
  for (const [key, given] of Object.entries(filter)) {
    const isGuarded = sanitizes && !(given instanceof Trusted);
    const value: unknown = given instanceof Trusted ? given.trustedCondition : given;
    if (key.startsWith('$')) {
      cast[key] = castTopOperator(root, key, value, depth, isGuarded);
      continue;
    }
    const { field } = walkPath(root, key, 'filter').at(-1)!;
    try {
      cast[key] = castCondition(field, value, { depth, isGuarded, castClauses: castTrustedClauses });
    } catch (error) {
      throw FieldFault.under(key, error);
    }
  }
  return cast;
}

function castTopOperator(
  root: ValueType,
  operator: string,
  value: unknown,
  depth: number,
  isGuarded: boolean,
): unknown {
  if (LOGICAL.includes(operator)) {
    if (!Array.isArray(value) || value.length === 0) throw new FieldFault(`needs an array of filters in ${operator}`);
    return Array.from(value, (clause) => castClauses(root, clause, depth + 2, isGuarded));
  }
  if (!VERBATIM.includes(operator)) throw new FieldFault(`uses ${quote(operator)}, which is not allowed`);
  if (isGuarded) throw new FieldFault(`uses ${operator} while sanitizeFilter is on. Wrap its value in trusted()`);
  const cast = castVerbatim(value, depth);
  if (operator === '$expr') checkReferences(root, cast);
  return cast;
}

function checkReferences(root: ValueType, expression: unknown): void {
  if (typeof expression === 'string' && /^\$[^$]/.test(expression)) walkPath(root, expression.slice(1), 'filter');
  if (Array.isArray(expression) || (isPlainObject(expression) && !('$literal' in expression))) {
    for (const part of Object.values(expression)) checkReferences(root, part);
  }
}

export function allOf(filters: readonly Bson[]): Bson | undefined {
  return filters.length > 1 ? { $and: filters } : filters[0];
}
