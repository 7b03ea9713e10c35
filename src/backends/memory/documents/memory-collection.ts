import { DuplicateKeyError, indexFailed } from '../../contract/document-errors.js';
import type { Bson, IndexDefinition } from '../../contract/document-store.js';
import { MemoryIndex } from './memory-index.js';

/** One version of a row. Neither part is ever changed. */
export interface Version {
  readonly id: string;
  readonly row: Bson;
  readonly bytes: Uint8Array;
}

/** A collection as one caller sees it: what is committed, or a transaction's view. */
export interface Rows {
  get(id: string): Version | undefined;
  all(): Iterable<Version>;
  /** Stores a version, or removes the row. It throws before it changes anything. */
  put(id: string, version: Version | undefined): void;
}

/** As often as MongoDB looks for expired rows. */
const EXPIRY_PERIOD = 60_000;

export class MemoryCollection implements Rows {
  readonly indexes: MemoryIndex[] = [];
  private readonly versions = new Map<string, Version>();
  private sweptAt: number | undefined;

  /** `beforeChange` is told which version is about to be replaced. */
  constructor(
    readonly name: string,
    private readonly beforeChange: (id: string, previous: Version | undefined) => void,
  ) {}

  get(id: string): Version | undefined {
    return this.versions.get(id);
  }

  all(): Iterable<Version> {
    return this.versions.values();
  }

  put(id: string, version: Version | undefined): void {
    for (const index of this.indexes) {
      if (index.uniqueKeys(version?.row).some((key) => (index.owners.get(key) ?? id) !== id)) {
        throw new DuplicateKeyError(this.name, index.definition.name);
      }
    }
    this.replace(id, version);
  }

  /** Checks nothing, so that a commit can apply rows that swap their keys. */
  replace(id: string, version: Version | undefined): void {
    const previous = this.versions.get(id);
    this.beforeChange(id, previous);
    for (const index of this.indexes) {
      for (const key of index.uniqueKeys(previous?.row)) if (index.owners.get(key) === id) index.owners.delete(key);
      for (const key of index.uniqueKeys(version?.row)) index.owners.set(key, id);
    }
    if (version) this.versions.set(id, version);
    else this.versions.delete(id);
  }

  ensureIndex(definition: IndexDefinition): void {
    const index = new MemoryIndex(definition);
    const { name, expireAfterSeconds } = definition;
    const rival = this.indexes.find((other) => other.definition.name === name || other.identity === index.identity);
    if (rival) {
      const isSame = rival.definition.name === name && rival.identity === index.identity;
      if (isSame && rival.definition.expireAfterSeconds === expireAfterSeconds) return;
      throw indexFailed(this.name, name, 'conflict');
    }
    for (const { id, row } of this.all()) {
      for (const key of index.uniqueKeys(row)) {
        if ((index.owners.get(key) ?? id) !== id) throw indexFailed(this.name, name, 'duplicates');
        index.owners.set(key, id);
      }
    }
    this.indexes.push(index);
  }

  expire(now: number): void {
    if (now - (this.sweptAt ??= now) < EXPIRY_PERIOD) return;
    this.sweptAt = now;
    for (const index of this.indexes.filter(({ definition }) => definition.expireAfterSeconds !== undefined)) {
      for (const { id, row } of this.all()) if (index.hasExpired(row, now)) this.replace(id, undefined);
    }
  }
}
