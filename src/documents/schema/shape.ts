import { types } from 'node:util';
import { isBsonValue } from '../../backends/bson-copies.js';
import type { Bson } from '../../backends/contract/document-store.js';
import { isRecord, suggest } from '../../foundation/options.js';
import { isPlainObject } from '../../foundation/plain-object.js';
import { blankObjectsOf } from './blank-objects.js';
import { FieldFault, thrownBy, wrongType } from './field-fault.js';
import type { Field } from './field.js';
import { MAX_DEPTH, type PlainForm, TOO_DEEP, type ValueType } from './value-type.js';

/** What a document or an embedded object shows, by field name. */
export type Values = Readonly<Record<string, unknown>>;

export type ShapeClass = new () => object;

/** The stored fields of a document class, an embedded class, or a nested object without a class. */
export class Shape implements ValueType {
  readonly name = 'Embedded';
  readonly fields: Field[] = [];
  private readonly checked: Field[] = [];
  private readonly byName = new Map<string, Field>();
  private blank: (() => object) | undefined;

  constructor(private readonly owner?: ShapeClass) {}

  /** Fields come after the shape exists, because one may be of this very shape. */
  add(field: Field): void {
    this.fields.push(field);
    this.byName.set(field.name, field);
    if (field.hasChecks) this.checked.push(field);
  }

  field(name: string): Field | undefined {
    return this.byName.get(name);
  }

  unknownField(name: string): FieldFault {
    const hint = suggest(name, [...this.byName.keys()]) || ' Only a field with @Prop is stored.';
    return new FieldFault(`is not a stored field.${hint}`);
  }

  /** Fields are always in the declared order, because MongoDB's equality of objects depends on it. */
  store(input: unknown, depth: number): Bson {
    if (depth > MAX_DEPTH) throw new FieldFault(TOO_DEEP);
    const given = this.accept(input);
    const stored: Bson = {};
    let name = '';
    try {
      for (const field of this.fields) {
        name = field.name;
        let value = field.store(given[name], depth + 1);
        if (value === undefined && field.hasDefault) value = field.storedDefault(given, stored, depth + 1);
        if (value !== undefined) stored[name] = value;
      }
    } catch (error) {
      throw FieldFault.under(name, error);
    }
    return stored;
  }

  /** Applies defaults, then validates. */
  readValues(stored: Bson): Values {
    const values: Bson = {};
    let name = '';
    try {
      for (const field of this.fields) {
        name = field.name;
        const value = stored[name];
        values[name] = field.read(
          value === undefined && field.hasDefault ? field.storedDefault(stored, values) : value,
        );
      }
      for (const field of this.checked) field.check(values[(name = field.name)], values);
    } catch (error) {
      throw FieldFault.under(name, error);
    }
    return values;
  }

  read(stored: unknown): object {
    if (!isPlainObject(stored)) throw wrongType('an object', stored);
    return this.build(this.readValues(stored));
  }

  /** A new object with these values, which its class's own `validate()` has passed. */
  build(values: Values): object {
    if (!this.owner) return Object.freeze(values);
    this.blank ??= blankObjectsOf(this.owner, (name) => this.byName.has(name as string));
    const object = this.blank();
    this.assign(object, values);
    runOwnValidation(object);
    return object;
  }

  /** Own read-only properties. Accessors on the prototype would be hidden by `useDefineForClassFields`. */
  assign(target: object, values: Values): void {
    for (const { name } of this.fields) {
      Object.defineProperty(target, name, {
        value: values[name],
        writable: false,
        enumerable: true,
        configurable: true,
      });
    }
  }

  plain(value: unknown, form: PlainForm): Bson {
    const plain: Bson = {};
    for (const field of this.fields) {
      const item = field.plain((value as Values)[field.name], form);
      if (item !== undefined) plain[field.name] = item;
    }
    return plain;
  }

  private accept(input: unknown): Values {
    if (!isRecord(input)) throw wrongType('an object', input);
    if (!isPlainObject(input)) {
      // An instance may carry fields that are not stored.
      if (this.owner && (input as object) instanceof this.owner) return input;
      if (types.isDate(input) || Symbol.iterator in input || isBsonValue(input))
        throw wrongType('a plain object', input);
    }
    for (const name in input) {
      if (this.byName.has(name) || input[name] === undefined) continue;
      throw FieldFault.under(name, this.unknownField(name));
    }
    return input;
  }
}

function runOwnValidation(object: { validate?: unknown }): void {
  if (typeof object.validate !== 'function') return;
  let verdict: unknown;
  try {
    verdict = object.validate();
  } catch (error) {
    throw thrownBy('its own validate()', error);
  }
  refusePromise(verdict);
  if (verdict === false) throw new FieldFault('fails its own validate()');
}

export function refusePromise(verdict: unknown): void {
  if (!types.isPromise(verdict)) return;
  verdict.catch(() => undefined);
  throw new FieldFault('has a validator that returns a promise. Make it synchronous: it also runs on every read');
}
