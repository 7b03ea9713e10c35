import '@nestjs/mongoose';
import { invalidModel } from '../errors.js';

interface PropRecord {
  readonly target: unknown;
  readonly propertyKey: string;
  readonly options: unknown;
}

interface PropStorage {
  /** Newest first. */
  readonly properties?: readonly PropRecord[];
  getSchemaMetadataByTarget(target: unknown): { options?: object } | undefined;
}

/**
 * Where `@Prop` records itself. The package's public `DefinitionsFactory` will not do: it forgets embedded classes, and
 * never ends on a recursive one.
 */
function storage(): Required<PropStorage> {
  const found = (globalThis as { MongoTypeMetadataStorage?: PropStorage }).MongoTypeMetadataStorage;
  if (Array.isArray(found?.properties)) return found as Required<PropStorage>;
  throw invalidModel('The @Prop records of this @nestjs/mongoose cannot be read. Use its version 11 or 12.');
}

/** The class and those that it extends, the most basic first. */
export function lineageOf(target: object): object[] {
  const parent = Object.getPrototypeOf(target) as object | null;
  return parent && parent !== Function.prototype ? [...lineageOf(parent), target] : [target];
}

/** Each `@Prop`'s argument by field name, in the declared order. A subclass's replaces its parent's. */
export function propsOf(target: object): Map<string, unknown> {
  const records = lineageOf(target).flatMap((each) =>
    storage()
      .properties.filter((record) => record.target === each)
      .reverse(),
  );
  return new Map(records.map((record) => [record.propertyKey, record.options]));
}

export function schemaOptionsOf(target: object): object {
  return storage().getSchemaMetadataByTarget(target)?.options ?? {};
}
