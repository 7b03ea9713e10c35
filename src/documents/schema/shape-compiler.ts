import type { Schema } from 'mongoose';
import { checkOptions, oneOf, quote, rule } from '../../foundation/options.js';
import { isPlainObject } from '../../foundation/plain-object.js';
import { BaseDocument } from '../base-document.js';
import { invalidModel } from '../errors.js';
import { ArrayType, MapType } from './container-types.js';
import { Field } from './field.js';
import { MIXED } from './mixed-type.js';
import { propsOf, schemaOptionsOf } from './prop-metadata.js';
import { ELEMENT_OPTIONS, type PropOptions, rulesOf } from './prop-options.js';
import { SCALAR_TYPES } from './scalar-types.js';
import { Shape, type ShapeClass, type Values } from './shape.js';
import type { ValueType } from './value-type.js';

const isOff = rule('false', (value) => value === false);
const SCHEMA_OPTIONS = {
  _id: isOff,
  id: isOff,
  versionKey: isOff,
  timestamps: isOff,
  minimize: isOff,
  typeKey: oneOf('type'),
};

/** Turns a document class's `@Prop`s into a `Shape`, once, so that no option is looked at again. */
export class ShapeCompiler {
  private readonly embedded = new Map<ShapeClass, Shape>();

  compile(target: ShapeClass): Shape {
    const props = new Map<string, unknown>([['_id', { type: 'ObjectId' }], ...propsOf(target)]);
    const shape = this.fill(new Shape(target), target.name, props, target);
    if (shape.field('_id')!.type.name !== 'ObjectId') {
      throw invalidModel(`${target.name}._id must be an ObjectId. Keep another key in a field with "unique: true".`);
    }
    return shape;
  }

  private fill(shape: Shape, label: string, props: Map<string, unknown>, owner?: ShapeClass): Shape {
    const sample = owner && sampleOf(owner);
    const isDocument = sample instanceof BaseDocument;
    for (const [name, definition] of props) {
      const isTaken = name in (owner?.prototype ?? {}) || (owner && name === 'validate');
      if (typeof name !== 'string' || isTaken || /^\$|^\d+$|[.\0]/.test(name)) {
        throw invalidModel(`${label} cannot store a field named ${quote(String(name))}. Rename it.`);
      }
      const options = optionsOf(definition);
      // A property's initializer is its default.
      const initializer = sample?.[name] === undefined ? {} : { default: () => (new owner!() as Values)[name] };
      const field = this.field(`${label}.${name}`, name, { ...initializer, ...options });
      if (field.rules.immutable && !isDocument) {
        throw invalidModel(`${label}.${name} is embedded, and cannot be immutable. Mark the field that holds it.`);
      }
      shape.add(field);
    }
    return shape;
  }

  private field(label: string, name: string, options: PropOptions): Field {
    const declared = resolve(options.type);
    let own = options;
    let type: ValueType;
    if (Array.isArray(declared) || nameOf(declared) === 'array') {
      const entries = Object.entries(options);
      const inherited = Object.fromEntries(entries.filter(([key]) => ELEMENT_OPTIONS.includes(key)));
      own = Object.fromEntries(entries.filter(([key]) => !ELEMENT_OPTIONS.includes(key)));
      const element = Array.isArray(declared) && declared.length > 0 ? (declared[0] as unknown) : Object;
      type = new ArrayType(this.element(`${label}[]`, name, { ...inherited, ...optionsOf(element) }));
    } else if (nameOf(declared) === 'map') {
      type = new MapType(this.element(`${label}[]`, name, optionsOf(options.of ?? Object)));
    } else {
      type = this.valueType(label, declared);
    }
    return new Field(name, type, rulesOf(`@Prop of ${label}`, name, type.name, own));
  }

  private element(label: string, name: string, options: PropOptions): Field {
    if (options.default !== undefined || options.immutable) {
      throw invalidModel(`${label} is an element, and cannot have "default" or "immutable". Move it to the field.`);
    }
    return this.field(label, name, options);
  }

  private valueType(label: string, declared: unknown): ValueType {
    if (isSchema(declared)) return this.valueType(label, declared.obj);
    if (isPlainObject(declared)) {
      const props = new Map(Object.entries(declared).filter(([key, value]) => key !== '_id' || value !== false));
      return props.size === 0 ? MIXED : this.fill(new Shape(), label, props);
    }
    if (typeof declared === 'function' && propsOf(declared).size > 0) return this.embed(label, declared as ShapeClass);
    const name = nameOf(declared);
    if (name === 'object' || name === 'mixed') return MIXED;
    const scalar = SCALAR_TYPES.find((type) => type.name.toLowerCase() === name);
    if (scalar) return scalar;
    throw invalidModel(
      `${label} has a type that cannot be stored. Use ${SCALAR_TYPES.map((type) => type.name).join(', ')}, Object, ` +
        'Map, an array, or a class with @Prop fields. Write "type: () => Class" for a class that is defined later.',
    );
  }

  private embed(label: string, target: ShapeClass): Shape {
    if (target.prototype instanceof BaseDocument) {
      throw invalidModel(`${label} embeds the document ${target.name}. Store its id, or embed a plain class.`);
    }
    const known = this.embedded.get(target);
    if (known) return known;
    checkOptions(`@Schema of the embedded class ${target.name}`, schemaOptionsOf(target), SCHEMA_OPTIONS);
    const shape = new Shape(target);
    this.embedded.set(target, shape);
    return this.fill(shape, target.name, propsOf(target), target);
  }
}

function sampleOf(owner: ShapeClass): Values {
  try {
    return new owner() as Values;
  } catch (error) {
    throw invalidModel(`${owner.name} must be constructible without arguments: ${(error as Error).message}`);
  }
}

/** As in Mongoose, an object is options if it has a `type` that is not itself a field's definition. */
function optionsOf(definition: unknown): PropOptions {
  if (!isPlainObject(definition)) return { type: definition };
  const { type } = definition;
  const isOptions = type !== undefined && !(isPlainObject(type) && 'type' in type && !isPlainObject(type.type));
  return isOptions ? definition : { type: definition };
}

/** An arrow function, which has no prototype, stands for the type that it returns. */
function resolve(type: unknown): unknown {
  return typeof type === 'function' && !type.prototype ? (type as () => unknown)() : type;
}

function nameOf(type: unknown): string | undefined {
  if (typeof type === 'string') return type.toLowerCase();
  if (typeof type !== 'function' || propsOf(type).size > 0) return undefined;
  return ((type as { schemaName?: string }).schemaName ?? type.name).toLowerCase();
}

/** Of any copy of Mongoose. */
function isSchema(declared: unknown): declared is Schema {
  return (declared as { instanceOfSchema?: unknown } | null | undefined)?.instanceOfSchema === true;
}
