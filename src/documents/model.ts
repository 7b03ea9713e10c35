import mongoose, { type mongo } from 'mongoose';
import type { IndexDefinition, Row } from '../backends/contract/document-store.js';
import { DeemeError } from '../emitter/deeme-error.js';
import { quote } from '../foundation/options.js';
import type { BaseDocument } from './base-document.js';
import { DeserializationError, invalidModel, ValidationError } from './errors.js';
import { type DocumentClass, metadataOf, ownDocumentMetadata } from './model-metadata.js';
import { FilterCaster } from './queries/filter-caster.js';
import { UpdateCaster } from './queries/update-caster.js';
import { FieldFault } from './schema/field-fault.js';
import { indexesOf } from './schema/indexes.js';
import { lineageOf } from './schema/prop-metadata.js';
import { toObjectId } from './schema/scalar-types.js';
import { ShapeCompiler } from './schema/shape-compiler.js';
import type { Shape, Values } from './schema/shape.js';

export interface ModelSettings {
  readonly namespace?: string;
  readonly sanitizeFilter?: boolean;
}

/** A valid object, and the values in it. */
export interface Reading {
  readonly document: BaseDocument;
  readonly values: Values;
}

/** All that follows from a document class, with no storage: its names, indexes and conversions. */
export class Model {
  readonly className: string;
  readonly collection: string;
  readonly eventPrefix: string | undefined;
  readonly shape: Shape;
  readonly indexes: readonly IndexDefinition[];
  readonly filters: FilterCaster;
  readonly updates: UpdateCaster;

  constructor(target: DocumentClass, settings: ModelSettings) {
    const { options } = metadataOf(target);
    const declared = lineageOf(target).flatMap((each) => ownDocumentMetadata(each)?.options.indexes ?? []);
    this.className = target.name;
    this.collection = collectionName(options.collection, target.name, settings.namespace);
    this.eventPrefix = options.events;
    this.shape = new ShapeCompiler().compile(target);
    this.indexes = indexesOf(target.name, this.shape, declared);
    this.filters = new FilterCaster(target.name, this.shape, settings.sanitizeFilter ?? false);
    this.updates = new UpdateCaster(target.name, this.shape, settings.sanitizeFilter ?? false);
  }

  castId(id: unknown): mongo.ObjectId {
    const objectId = toObjectId(id);
    if (objectId) return objectId;
    throw new DeemeError('INVALID_ID', `The id of a ${this.className} must be an ObjectId or its 24 hex digits.`);
  }

  /** The row that stores `input`, and the document that it will be. */
  prepare(input: unknown): Reading & { row: Row } {
    try {
      const row = this.shape.store(input, 0) as Row;
      row._id ??= new mongoose.mongo.ObjectId();
      const values = this.shape.readValues(row);
      return { row, values, document: this.shape.build(values) as BaseDocument };
    } catch (error) {
      throw error instanceof FieldFault ? new ValidationError(this.className, error) : error;
    }
  }

  read(row: Row, writeApplied = false): Reading {
    try {
      const values = this.shape.readValues(row);
      // Updates go by ObjectId, so they would miss an id that is stored as its hex.
      if (typeof row._id !== 'object') throw FieldFault.under('_id', new FieldFault('must be stored as an ObjectId'));
      return { values, document: this.shape.build(values) as BaseDocument };
    } catch (error) {
      if (!(error instanceof FieldFault)) throw error;
      throw new DeserializationError(this.collection, String(row._id), error, writeApplied);
    }
  }
}

function collectionName(chosen: string | undefined, className: string, namespace: string | undefined): string {
  const name = chosen ?? (namespace ? `${namespace.replaceAll('::', '_')}_${className}` : className);
  if (!/^$|[$\0]|^\.|\.$|\.\.|^system\.|^deeme_/.test(name) && Buffer.byteLength(name) <= 190) return name;
  throw invalidModel(
    `${className} cannot be stored in ${quote(name)}. Choose a collection name of at most 190 bytes, without "$" ` +
      'or stray dots, that starts with neither "system." nor "deeme_".',
  );
}
