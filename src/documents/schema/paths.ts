import { ArrayType, MapType } from './container-types.js';
import { FieldFault } from './field-fault.js';
import { Field } from './field.js';
import { MIXED } from './mixed-type.js';
import { Shape } from './shape.js';
import { MAX_DEPTH, TOO_DEEP, type ValueType } from './value-type.js';

/** One segment of a dotted path. */
export interface Step {
  /** The path up to and including this segment. */
  readonly path: string;
  readonly field: Field;
  /** Whether the segment picks an element of an array. */
  readonly isElement: boolean;
}

export const ANY_FIELD = new Field('', MIXED);

/** Throws a `FieldFault` unless `path` is declared. Only a filter may pass through an array without a position. */
export function walkPath(root: ValueType, path: string, use: 'filter' | 'update'): Step[] {
  const steps: Step[] = [];
  let type = root;
  let walked = '';
  try {
    for (const segment of path.split('.')) {
      if (steps.length > MAX_DEPTH) throw new FieldFault(TOO_DEEP);
      const isPosition = /^(0|[1-9]\d*)$/.test(segment) || (use === 'update' && /^\$(\[\])?$/.test(segment));
      if (type instanceof ArrayType && !isPosition && use === 'filter') type = type.element.type;
      const isElement = type instanceof ArrayType && isPosition;
      const field = isElement ? (type as ArrayType).element : childOf(type, segment);
      walked = walked ? `${walked}.${segment}` : segment;
      steps.push({ path: walked, field, isElement });
      type = field.type;
    }
  } catch (error) {
    throw FieldFault.under(path, error);
  }
  return steps;
}

function childOf(type: ValueType, segment: string): Field {
  if (type instanceof Shape) {
    const field = type.field(segment);
    if (field) return field;
    throw type.unknownField(segment);
  }
  if (/^$|^\$|\0|^__proto__$|^_bsontype$/.test(segment)) throw new FieldFault('is not a valid path');
  if (type instanceof MapType) return type.element;
  if (type === MIXED) return ANY_FIELD;
  if (type instanceof ArrayType) throw new FieldFault('passes through an array. Name a position, as in "items.0.name"');
  throw new FieldFault(`is not a stored field: a ${type.name} has no fields`);
}
