import type { RowQuery } from '../../backends/contract/document-store.js';
import { invalidOption, quote } from '../../foundation/options.js';
import { isPlainObject } from '../../foundation/plain-object.js';
import { FieldFault } from '../schema/field-fault.js';
import { walkPath } from '../schema/paths.js';
import type { ValueType } from '../schema/value-type.js';

export function castSort(root: ValueType, sort: unknown): NonNullable<RowQuery['sort']> {
  if (!isPlainObject(sort)) throw invalidOption('A sort must be an object such as { name: 1, likes: -1 }.');
  return Object.entries(sort).map(([path, direction]) => {
    try {
      walkPath(root, path, 'filter');
    } catch (error) {
      throw error instanceof FieldFault ? invalidOption(`Invalid sort: ${error.describe()}`) : error;
    }
    if (direction === 1 || direction === 'asc') return [path, 1];
    if (direction === -1 || direction === 'desc') return [path, -1];
    throw invalidOption(`The sort direction of ${quote(path)} must be 1, -1, 'asc' or 'desc'.`);
  });
}
