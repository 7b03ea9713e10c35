import type { mongo } from 'mongoose';
import type { ServerClock } from '../server-clock.js';
import { JOBS, type StoredFormat } from '../stored-format.js';
import type { WakeUps } from '../wake-ups.js';
import type { Bookmarks } from './bookmarks.js';
import type { BundleRow } from './bundle-row.js';
import type { JobRow } from './job-row.js';
import { isText } from './row-flaws.js';

/** What each part of the job store works with. */
export class JobTable {
  constructor(
    readonly format: StoredFormat,
    readonly clock: ServerClock,
    readonly wakeUps: WakeUps,
  ) {}

  get bookmarks(): Bookmarks {
    return this.wakeUps.bookmarks;
  }

  get rows(): mongo.Collection<JobRow> {
    return this.format.jobs;
  }

  /** The same collection. */
  get bundles(): mongo.Collection<BundleRow> {
    return this.format.jobs as unknown as mongo.Collection<BundleRow>;
  }

  readBundles(filter: mongo.Filter<BundleRow>, options?: mongo.FindOptions): Promise<BundleRow[]> {
    return this.bundles.find(filter, { batchSize: 10_000, ...options }).toArray();
  }

  /** One reply to a bare `find` command. Decoding it whole takes half the time that a cursor takes row by row. */
  async readOnce(find: mongo.Document): Promise<JobRow[]> {
    return (await this.format.link.findOnce<JobRow>({ find: JOBS, ...find, singleBatch: true })).firstBatch;
  }

  /** The lanes within these bounds that hold a row, in order. */
  async lanes(bounds: { $gte: string; $lt?: string } = { $gte: '' }): Promise<string[]> {
    return (await this.valuesOf('lane', bounds)).filter(isText).sort();
  }

  /** In no order. */
  ranksIn(lane: string): Promise<number[]> {
    return this.valuesOf('rank', lane);
  }

  /** Reads a few fields of some rows. */
  pick<Field extends keyof JobRow>(
    filter: mongo.Filter<JobRow>,
    fields: readonly Field[],
    options?: mongo.FindOptions,
  ): Promise<Pick<JobRow, Field | '_id'>[]> {
    const projection = Object.fromEntries([['_id', 1], ...fields.map((field) => [field, 1])]) as mongo.Document;
    return this.rows.find(filter, { projection, batchSize: 10_000, ...options }).toArray();
  }

  /** The Stable API has no `distinct`. For this too, the server reads one index entry per value. */
  private async valuesOf<Field extends 'lane' | 'rank'>(field: Field, lane: unknown): Promise<JobRow[Field][]> {
    const pipeline = [{ $match: { lane } }, { $sort: { lane: 1, [field]: 1 } }, { $group: { _id: `$${field}` } }];
    const groups = await this.rows.aggregate<{ _id: JobRow[Field] }>(pipeline, { batchSize: 10_000 }).toArray();
    return groups.map(({ _id }) => _id);
  }
}

/** For a filter: the field is as it was read, whatever it held. */
export function asRead<Value>(value: Value | undefined): { $eq: Value } | { $exists: false } {
  return value === undefined ? { $exists: false } : { $eq: value };
}

/** Keeps the planner from scanning a lane for rows that are named by id. */
export const BY_ID = { hint: { _id: 1 } } as const;

export const LANE_ORDER = { lane: 1, rank: 1, at: 1 } as const;

export const BY_LANE = { hint: LANE_ORDER } as const;

/** Only for a filter that includes `BUNDLES`. */
export const BY_BUNDLE = { hint: { lane: 1, at: 1, added: 1 } } as const;
