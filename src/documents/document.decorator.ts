import {
  aBoolean,
  anObject,
  aString,
  checkOptions,
  isRecord,
  listOf,
  rule,
  type Rules,
} from '../foundation/options.js';
import { BaseDocument } from './base-document.js';
import { invalidModel } from './errors.js';
import { DOCUMENT, type DocumentClass, type DocumentMetadata } from './model-metadata.js';

export interface IndexOptions {
  name?: string;
  unique?: boolean;
  sparse?: boolean;
  partialFilterExpression?: Record<string, unknown>;
  expireAfterSeconds?: number;
  collation?: { locale: string; [option: string]: unknown };
}

export type IndexDeclaration = readonly [key: Readonly<Record<string, number | string>>, options?: IndexOptions];

export interface DocumentOptions {
  /** The collection's whole name. By default the class's name, after the namespace. */
  collection?: string;
  /** Subclasses inherit them. */
  indexes?: readonly IndexDeclaration[];
  /** With `'person'`, each write emits `person.created`, `person.updated` or `person.removed` in its transaction. */
  events?: string;
}

function isIndex(value: unknown): boolean {
  if (!Array.isArray(value) || value.length > 2 || !isRecord(value[0])) return false;
  const kinds = Object.values(value[0]);
  return kinds.length > 0 && kinds.every((kind) => [1, -1, 'text', 'hashed', '2d', '2dsphere'].includes(kind as 1));
}

const RULES: Rules<DocumentOptions> = {
  collection: aString,
  indexes: listOf(rule('[key, options], such as [{ name: 1 }, { unique: true }]', isIndex)),
  events: rule(
    "the start of an event's name, such as 'person'",
    (value) => typeof value === 'string' && /^[^*.\s]+(\.[^*.\s]+)*$/.test(value) && value.length <= 248,
  ),
};

const INDEX_RULES: Rules<IndexOptions> = {
  name: aString,
  unique: aBoolean,
  sparse: aBoolean,
  partialFilterExpression: anObject,
  expireAfterSeconds: rule('a whole number from 0 up', (value) => Number.isInteger(value) && (value as number) >= 0),
  collation: anObject,
};

/** Marks a subclass of `BaseDocument` whose `@Prop` fields are stored in a collection. */
export function Document(options: DocumentOptions = {}): (target: DocumentClass) => void {
  return (target) => {
    const { name } = target;
    checkOptions(`@Document of ${name}`, options, RULES);
    for (const [, index] of options.indexes ?? []) checkOptions(`an index of ${name}`, index, INDEX_RULES);
    if (!(target.prototype instanceof BaseDocument)) throw invalidModel(`${name} must extend BaseDocument.`);
    const metadata: DocumentMetadata = {
      options,
      repositoryToken: Symbol(`Repository<${name}>`),
      collectionToken: Symbol(`Collection<${name}>`),
    };
    Reflect.defineMetadata(DOCUMENT, metadata, target);
  };
}
