import { DuplicateKeyError } from '../../contract/document-errors.js';
import { type StagedWrites, WriteConflict } from '../memory-transaction.js';
import type { MemoryCollection, Rows, Version } from './memory-collection.js';

/** One collection in one transaction: its own writes, over the rows as they were when it began. */
class StagedRows implements Rows {
  /** The versions that others have replaced since. */
  readonly replaced = new Map<string, Version | undefined>();
  private readonly written = new Map<string, Version | undefined>();
  /** The row that last took each unique key here. It may have let go of it again. */
  private readonly claims = new Map<string, string>();

  constructor(private readonly committed: MemoryCollection) {}

  get(id: string): Version | undefined {
    if (this.written.has(id)) return this.written.get(id);
    return this.replaced.has(id) ? this.replaced.get(id) : this.committed.get(id);
  }

  all(): Version[] {
    const committed = Array.from(this.committed.all(), (version) => version.id);
    const ids = new Set([...committed, ...this.replaced.keys(), ...this.written.keys()]);
    return [...ids].flatMap((id) => this.get(id) ?? []);
  }

  put(id: string, version: Version | undefined): void {
    if (this.replaced.has(id)) throw new WriteConflict();
    const claimed = this.committed.indexes.flatMap((index) =>
      index.uniqueKeys(version?.row).map((key) => {
        const claim = index.definition.name + key;
        for (const rival of [this.claims.get(claim), index.owners.get(key)]) {
          if (rival === undefined || rival === id) continue;
          if (this.replaced.has(rival)) throw new WriteConflict();
          if (index.uniqueKeys(this.get(rival)?.row).includes(key)) {
            throw new DuplicateKeyError(this.committed.name, index.definition.name);
          }
        }
        return claim;
      }),
    );
    for (const claim of claimed) this.claims.set(claim, id);
    this.written.set(id, version);
  }

  verify(): void {
    for (const [id, version] of this.written) {
      const owners = this.committed.indexes.flatMap((index) =>
        index.uniqueKeys(version?.row).map((key) => index.owners.get(key) ?? id),
      );
      if (this.replaced.has(id) || owners.some((owner) => !this.written.has(owner))) throw new WriteConflict();
    }
  }

  apply(): void {
    for (const [id, version] of this.written) this.committed.replace(id, version);
  }
}

/** All collections in one transaction, as of its first use of any. */
export class DocumentSnapshot implements StagedWrites {
  private readonly collections = new Map<MemoryCollection, StagedRows>();

  /** It is in `open` until it ends, so that it hears of what others replace. */
  constructor(private readonly open: Set<DocumentSnapshot>) {
    open.add(this);
  }

  rowsOf(collection: MemoryCollection): StagedRows {
    if (!this.collections.has(collection)) this.collections.set(collection, new StagedRows(collection));
    return this.collections.get(collection)!;
  }

  preserve(collection: MemoryCollection, id: string, previous: Version | undefined): void {
    const { replaced } = this.rowsOf(collection);
    if (!replaced.has(id)) replaced.set(id, previous);
  }

  verify(): void {
    for (const rows of this.collections.values()) rows.verify();
  }

  apply(): void {
    this.end();
    for (const rows of this.collections.values()) rows.apply();
  }

  end(): void {
    this.open.delete(this);
  }
}
