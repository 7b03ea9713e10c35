import type { Bson, IndexDefinition } from '../../backends/contract/document-store.js';
import type { IndexDeclaration } from '../document.decorator.js';
import { invalidModel } from '../errors.js';
import { FilterCaster } from '../queries/filter-caster.js';
import { ArrayType, MapType } from './container-types.js';
import { FieldFault } from './field-fault.js';
import type { Field } from './field.js';
import { walkPath } from './paths.js';
import { Shape } from './shape.js';

/** The indexes of `@Document` and of every `@Prop`, under MongoDB's default names unless they have their own. */
export function indexesOf(className: string, shape: Shape, declared: readonly IndexDeclaration[]): IndexDefinition[] {
  const fromProps = shape.fields.flatMap((field) => fieldIndexes(className, field, field.name, []));
  return [...fromProps, ...declared].map(([key, { partialFilterExpression, ...options } = {}]) => {
    for (const path of Object.keys(key)) checkPath(className, shape, path);
    const name = options.name ?? Object.entries(key).flat().join('_');
    if (!partialFilterExpression) return { ...options, key, name };
    const filter: Bson = new FilterCaster(className, shape, false).cast(partialFilterExpression);
    return { ...options, key, name, partialFilterExpression: filter };
  });
}

/** `path` is undefined where no fixed path reaches every value: in a map, and in a class that contains itself. */
function fieldIndexes(className: string, field: Field, path: string | undefined, outer: Shape[]): IndexDeclaration[] {
  const { type, rules } = field;
  const found: IndexDeclaration[] = [];
  if (rules.index) {
    if (!path) throw invalidModel(`${className} cannot index "${field.name}" inside a map or a recursive class.`);
    const { kind, ...options } = rules.index;
    found.push([{ [path]: kind }, options]);
  }
  if (type instanceof ArrayType) found.push(...fieldIndexes(className, type.element, path, outer));
  if (type instanceof MapType) found.push(...fieldIndexes(className, type.element, undefined, outer));
  if (type instanceof Shape && (path || !outer.includes(type))) {
    const base = outer.includes(type) ? undefined : path;
    for (const child of type.fields) {
      found.push(...fieldIndexes(className, child, base && `${base}.${child.name}`, [...outer, type]));
    }
  }
  return found;
}

function checkPath(className: string, shape: Shape, path: string): void {
  try {
    if (path !== '$**') walkPath(shape, path.replace(/\.\$\*\*$/, ''), 'filter');
  } catch (error) {
    throw error instanceof FieldFault ? invalidModel(`In an index of ${className}, ${error.describe()}`) : error;
  }
}
