import type { mongo } from 'mongoose';
import { groupBy } from '../../../foundation/group-by.js';
import { stemOf } from '../../../foundation/ids.js';
import type { JobRef } from '../../contract/job-store.js';
import { type JobRow, numberIn, within } from './job-row.js';

/** A text for each job, with `BETWEEN` between them. An array would be slower to encode, and to write to the journal. */
type Column = string;

export const BETWEEN = '\x1f';

/** Jobs of a bundle that were done in one write. */
export interface Ending {
  /** Positions in the bundle, unless it is all of them. */
  members?: number[];
  at: Date;
  results?: (string | null)[];
}

/**
 * One row for many fresh jobs that were added together. It is claimed whole, and takes note of the jobs that are done.
 * For all else it is first unpacked into the rows that it stands for.
 *
 * It has no `payload` and no `created`, so a worker of format 1 that is still running fails before it can run one.
 */
export interface BundleRow extends Omit<JobRow, 'created' | 'payload' | 'extras'> {
  /** When its first job was made, and so when that is due. */
  added: Date;
  size: number;
  /** The length of all payloads. */
  chars: number;
  /** The last two characters of each job's id. The rest is the same for all, and is in `_id`. */
  ids: Column;
  payloads: Column;
  extrasOf?: Column;
  /** How many ms after `added` each job was made. */
  offsets?: Column;
  /** No other row holds one of its jobs, as far as its writer or a later check could tell. */
  vetted?: true;
  /** How many jobs are in `endings`. With the last, the bundle moves to the done lane. */
  ended?: number;
  endings?: Ending[];
  /** Of the jobs that are done. With 0 they no longer exist. */
  retention?: number;
  /** When the session `unpacker` began to unpack it. All other writes keep off it from then on. */
  loose?: Date;
  unpacker?: mongo.Binary;
  takeovers?: number;
}

export type StoredRow = JobRow | BundleRow;

export const BUNDLES = { size: { $exists: true } } as const;

export const NO_BUNDLES = { size: { $exists: false } } as const;

export const NOT_LOOSE = { loose: { $exists: false } } as const;

const DISTINCT_IDS = { $size: { $setUnion: { $split: ['$ids', BETWEEN] } } };

/** For an expression: how many jobs a row holds, done or not. A repeated id counts once. */
export const JOBS_IN_ROW = { $cond: [{ $eq: [{ $type: '$ids' }, 'string'] }, DISTINCT_IDS, 1] };

/** For an expression: how many of them are done. */
export const ENDED_IN_ROW = { $cond: ['$ended', { $min: [numberIn('$ended'), JOBS_IN_ROW] }, 0] };

/** A bundle sorts this many ms after its first job, so that an unpacked one's rows come before the bundles added with it. */
export const BUNDLE_LAG = 1;

/** Sorts just before the separator of job ids, so no job has a bundle's `_id`. */
const SEPARATOR = '\x1e';

export function isBundle<Row extends object>(row: Row): row is Extract<Row, { size: number }> {
  return 'size' in row;
}

export function bundleIdOf(queue: string, firstId: string): string {
  return queue + SEPARATOR + firstId;
}

/** Nothing if the `_id` is not a bundle's. */
export function firstJobOf({ _id }: Pick<BundleRow, '_id'>): JobRef | undefined {
  const at = typeof _id === 'string' ? _id.indexOf(SEPARATOR) : -1;
  return at < 0 ? undefined : { queue: _id.slice(0, at), id: _id.slice(at + 1) };
}

/** Bounds on every bundle of the queue whose first job's id starts with `prefix`. */
export function bundlesStarting(queue: string, prefix: string): { $gte: string; $lt: string } {
  return { $gte: bundleIdOf(queue, prefix), $lt: bundleIdOf(queue, `${prefix}\u{10ffff}`) };
}

/** A filter for the bundles that hold any of these jobs, unless none can be in one. A bundle's ids share their stem. */
export function holding(jobs: readonly JobRef[]): mongo.Filter<BundleRow> | undefined {
  const generated = jobs.filter(({ id }) => stemOf(id) !== undefined);
  const $or = [...groupBy(generated, ({ queue, id }) => within(queue, stemOf(id)!)).values()].map((alike) => ({
    _id: bundlesStarting(alike[0]!.queue, stemOf(alike[0]!.id)!),
    ids: { $regex: alike.map(({ id }) => id.slice(-2)).join('|') },
  }));
  return $or.length > 0 ? { $or } : undefined;
}

export function idsOf({ _id, ids }: Pick<BundleRow, '_id' | 'ids'>): string[] {
  const stem = _id.slice(_id.indexOf(SEPARATOR) + 1, -2);
  return ids.split(BETWEEN).map((end) => stem + end);
}
