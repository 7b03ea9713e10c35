import { aBackend, type Backend } from '../backends/contract/backend.js';
import type { Session } from '../backends/contract/transaction-handle.js';
import type { Deadline } from '../foundation/deadline.js';
import {
  aBoolean,
  aString,
  checkOptions,
  invalidOption,
  isRecord,
  quote,
  rule,
  type Rules,
  suggest,
} from '../foundation/options.js';
import type { BaseDocument } from './base-document.js';
import { invalidModel } from './errors.js';
import {
  collectedBy,
  type CollectionClass,
  type DocumentClass,
  documentClassOf,
  type ModelClass,
} from './model-metadata.js';
import { Model } from './model.js';
import { Repository, TABLE } from './repository.js';
import { type DocumentEvents, Storage } from './storage/storage.js';
import { Table } from './storage/table.js';

export interface MeerkatOptions {
  backend: Backend;
  /** Document classes and collection classes. Give an instance of a collection class whose constructor has arguments. */
  models?: readonly (ModelClass | InstanceType<CollectionClass>)[];
  /** Goes before each default collection name: `'My::Model'` gives `My_Model_Person`. */
  namespace?: string;
  /** Takes every value in a filter literally, but for those in `trusted()`. */
  sanitizeFilter?: boolean;
  /** A `Deeme` on the same backend object, for documents that have `events`. */
  events?: DocumentEvents;
}

const RULES: Rules<MeerkatOptions> = {
  backend: aBackend,
  models: rule('an array of classes', Array.isArray),
  namespace: aString,
  sanitizeFilter: aBoolean,
  events: rule('a Deeme', (value) => isRecord(value) && typeof value.emit === 'function' && 'with' in value),
};

interface Entry {
  readonly table: Table;
  repository: object;
}

/** The repositories of one database. It connects on first use. */
export class Meerkat {
  private readonly storage: Storage;
  private readonly entries = new Map<DocumentClass, Entry>();

  constructor(private readonly options: MeerkatOptions) {
    checkOptions('Meerkat', options, RULES);
    if (!options?.backend) throw invalidOption('Meerkat needs a "backend", such as new MemoryBackend().');
    const { backend, events, models = [] } = options;
    this.storage = new Storage(backend, events);
    for (const model of models) {
      if (model instanceof Repository) this.adopt(model);
      else if (collectedBy(model)) this.adopt(construct(model as CollectionClass));
      else this.entryOf(documentClassOf(model));
    }
  }

  /** The repository of a document class, or of its name: its collection class if it has one, else a `Repository`. */
  collection<T extends BaseDocument>(document: DocumentClass<T> | string): Repository<T>;
  collection<Class extends CollectionClass>(collection: Class): InstanceType<Class>;
  collection(model: ModelClass | string): object {
    if (typeof model === 'string') return this.named(model).repository;
    const { repository } = this.entryOf(documentClassOf(model));
    if (!collectedBy(model) || repository instanceof model) return repository;
    throw invalidModel(`${model.name} is not known here. List it in DeemeModule.forFeature() or in "models".`);
  }

  /** Commits all that `work` writes on this backend, or none of it. After a conflict `work` runs again. */
  async transaction<T>(work: (session: Session | undefined) => Promise<T> | T): Promise<T> {
    return this.storage.admit(async (outer) => {
      if (!outer) await this.storage.open();
      return this.storage.backend.transactions.run(work);
    });
  }

  /** Resolves once every known model can be used: its indexes are in force, and its events can be stored. */
  async ensureIndexes(): Promise<void> {
    const tables = [...this.entries.values()].map((entry) => entry.table);
    for (const outcome of await Promise.allSettled(tables.map((table) => table.ready()))) {
      if (outcome.status === 'rejected') throw outcome.reason;
    }
    if (tables.some((table) => table.model.eventPrefix !== undefined)) await this.transaction(() => undefined);
  }

  /** Refuses new calls, waits for those under way, then releases the backend. */
  close(): Promise<void> {
    return this.storage.close();
  }

  /** @internal */
  closeBy(deadline: Deadline): Promise<void> {
    return this.storage.closeBy(deadline);
  }

  /** @internal Connects an instance of a collection class. The first one is what `collection` gives. */
  adopt(repository: object): void {
    const entry = this.entryOf(documentClassOf(repository.constructor));
    const known = entry.repository.constructor;
    if (known === Repository) entry.repository = repository;
    else if (known !== repository.constructor) {
      const { className } = entry.table.model;
      throw invalidModel(`${known.name} and ${repository.constructor.name} both collect ${className}. Keep one.`);
    }
    Object.defineProperty(repository, TABLE, { value: entry.table, configurable: true });
  }

  private entryOf(document: DocumentClass): Entry {
    const known = this.entries.get(document);
    if (known) return known;
    const model = new Model(document, this.options);
    if (model.eventPrefix !== undefined && !this.storage.events) {
      throw invalidModel(`${document.name} has "events". Give Meerkat a Deeme on the same backend, as its "events".`);
    }
    const table = new Table(model, this.storage);
    const entry = { table, repository: Object.defineProperty(new Repository(), TABLE, { value: table }) };
    this.entries.set(document, entry);
    return entry;
  }

  private named(name: string): Entry {
    const classes = [...this.entries.keys()];
    const [match, other] = classes.filter((document) => document.name === name);
    if (other) throw invalidModel(`Two document classes are named ${quote(name)}. Pass the class itself.`);
    if (match) return this.entryOf(match);
    const hint = suggest(
      name,
      classes.map((document) => document.name),
    );
    throw invalidModel(`No document class is named ${quote(name)}.${hint || ' List it in forFeature() or "models".'}`);
  }
}

function construct(collection: CollectionClass): object {
  if (collection.length === 0) return new collection();
  throw invalidModel(`The constructor of ${collection.name} has arguments. Put an instance of it in "models".`);
}
