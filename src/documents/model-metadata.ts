import 'reflect-metadata';
import type { BaseDocument } from './base-document.js';
import type { DocumentOptions } from './document.decorator.js';
import { invalidModel } from './errors.js';

export type DocumentClass<T extends BaseDocument = BaseDocument> = new () => T;

/** A class with `@Collection`. It is not typed as a repository, whose type varies both ways with its document's. */
export type CollectionClass = new (...dependencies: never[]) => { ensureIndexes(): Promise<void> };

export type ModelClass = DocumentClass | CollectionClass;

export interface DocumentMetadata {
  readonly options: DocumentOptions;
  /** Symbols, so that two classes with one name stay apart in Nest's container. */
  readonly repositoryToken: symbol;
  readonly collectionToken: symbol;
}

export const DOCUMENT = 'deeme:document';
export const COLLECTION = 'deeme:collection';

export function ownDocumentMetadata(target: object): DocumentMetadata | undefined {
  return Reflect.getOwnMetadata(DOCUMENT, target) as DocumentMetadata | undefined;
}

/** The document class of a class with `@Collection`. */
export function collectedBy(target: unknown): DocumentClass | undefined {
  return typeof target === 'function' ? (Reflect.getMetadata(COLLECTION, target) as DocumentClass) : undefined;
}

/** The document class that `model` is, or collects. */
export function documentClassOf(model: unknown): DocumentClass {
  if (typeof model !== 'function') {
    throw invalidModel(
      'A model must be a class with @Document or @Collection. If it is undefined, look for an import cycle.',
    );
  }
  const target = collectedBy(model) ?? model;
  if (ownDocumentMetadata(target)) return target as DocumentClass;
  throw invalidModel(`${target.name} is not a model. Decorate it with @Document(), or with @Collection(ItsDocument).`);
}

export function metadataOf(model: unknown): DocumentMetadata {
  return ownDocumentMetadata(documentClassOf(model))!;
}
