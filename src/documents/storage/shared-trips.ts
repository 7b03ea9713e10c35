import type { mongo } from 'mongoose';
import type { Backend } from '../../backends/contract/backend.js';
import type { Row } from '../../backends/contract/document-store.js';
import { Batcher, Failure } from '../../foundation/batcher.js';

/** Several at once, so that a lone call does not wait behind a slow batch. The driver splits one that is too large. */
const LIMITS = { parallel: 4, maxItems: 1000, shedsLoad: true };

/** Lets concurrent calls on one collection, outside transactions, share a round trip. */
export class SharedTrips {
  /** Callers who ask for the same id get the same row, and must not change it. */
  readonly finds = new Batcher<mongo.ObjectId, Row | undefined>((ids) => this.findAll(ids), LIMITS);
  readonly inserts = new Batcher<Row, undefined>((rows) => this.insertAll(rows), LIMITS);

  constructor(
    private readonly backend: Backend,
    private readonly collection: string,
  ) {}

  private async findAll(ids: mongo.ObjectId[]): Promise<(Row | undefined)[]> {
    const rows = await this.backend.documents.findIds(this.collection, ids);
    if (ids.length === 1) return [rows[0]];
    const byId = new Map(rows.map((row) => [row._id.toHexString(), row]));
    return ids.map((id) => byId.get(id.toHexString()));
  }

  private async insertAll(rows: Row[]): Promise<(Failure | undefined)[]> {
    const errors = await this.backend.documents.insert(this.collection, rows);
    return rows.map((_row, index) => (errors.has(index) ? new Failure(errors.get(index)) : undefined));
  }
}
