import { types } from 'node:util';
import { isPlainObject } from '../../foundation/plain-object.js';
import { FieldFault, wrongType } from './field-fault.js';
import type { Field } from './field.js';
import { checkKey } from './mixed-type.js';
import type { PlainForm, ValueType } from './value-type.js';

export class ArrayType implements ValueType {
  readonly name = 'Array';

  constructor(readonly element: Field) {}

  store(input: unknown, depth: number): unknown[] {
    return mapItems(input, (item) => this.element.store(item ?? null, depth + 1));
  }

  read(stored: unknown): readonly unknown[] {
    return Object.freeze(mapItems(stored, (item) => this.element.readChecked(item, stored as object)));
  }

  plain(value: unknown, form: PlainForm): unknown[] {
    return (value as unknown[]).map((item) => this.element.plain(item, form));
  }
}

function mapItems(items: unknown, convert: (item: unknown) => unknown): unknown[] {
  if (!Array.isArray(items)) throw wrongType('an array', items);
  const converted: unknown[] = [];
  try {
    for (const item of items) converted.push(convert(item));
  } catch (error) {
    throw FieldFault.under(converted.length, error);
  }
  return converted;
}

export class MapType implements ValueType {
  readonly name = 'Map';

  constructor(readonly element: Field) {}

  store(input: unknown, depth: number): object {
    const entries = mapEntries(input, (item) => this.element.store(item, depth + 1));
    for (const [key] of entries) {
      checkKey(key);
      if (/^\$|\.|^$/.test(key)) throw new FieldFault('has a key that is empty, starts with "$" or holds a dot');
    }
    return Object.fromEntries(entries);
  }

  read(stored: unknown): ReadonlyMap<string, unknown> {
    return new Map(mapEntries(stored, (item) => this.element.readChecked(item, stored as object)));
  }

  plain(value: unknown, form: PlainForm): object {
    const entries = mapEntries(value, (item) => this.element.plain(item, form));
    return form === 'data' ? new Map(entries) : Object.fromEntries(entries);
  }
}

function mapEntries(source: unknown, convert: (item: unknown) => unknown): [string, unknown][] {
  if (!types.isMap(source) && !isPlainObject(source)) throw wrongType('a Map or a plain object', source);
  const entries = (types.isMap(source) ? [...source] : Object.entries(source)) as [string, unknown][];
  return entries
    .filter(([, item]) => item !== undefined)
    .map(([key, item]) => {
      try {
        return [key, convert(item)];
      } catch (error) {
        throw FieldFault.under(String(key), error);
      }
    });
}
