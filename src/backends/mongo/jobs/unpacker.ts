import { setTimeout as sleep } from 'node:timers/promises';
import mongoose, { type mongo } from 'mongoose';
import { DeemeError } from '../../../emitter/deeme-error.js';
import { Batcher } from '../../../foundation/batcher.js';
import type { JobRef } from '../../contract/job-store.js';
import { finalError, isTransient } from '../storage-error.js';
import { type BundleRow, BUNDLES, holding, NOT_LOOSE, rowsOf } from './bundle-row.js';
import { BY_ID, type JobTable } from './job-table.js';

const BUNDLES_PER_TRANSACTION = 20;

/** A live process has unpacked a bundle within this time. */
const BRIEF_WAIT = 1000;

/** MongoDB ends a dead process's transaction within 90 s, unless the server is set otherwise. */
const LONG_WAIT = 120_000;

const LONGEST_PAUSE = 500;

/**
 * Replaces bundles with their jobs' own rows. That is atomic and changes no job, so any process may do it at any time.
 * No row ever goes back into a bundle.
 */
export class Unpacker {
  /** Answers for each bundle whether it is gone. One at a time, so that our own callers do not fight over one. */
  private readonly attempts = new Batcher((ids: string[]) => this.attempt(ids), {
    parallel: 1,
    maxItems: BUNDLES_PER_TRANSACTION,
  });

  constructor(private readonly table: JobTable) {}

  /** Afterwards each of these jobs that exists has a row. Resolves to false if none could have been in a bundle. */
  async unpackJobs(jobs: readonly JobRef[]): Promise<boolean> {
    const filter = holding(jobs);
    if (filter) await this.unpackAll(filter);
    return filter !== undefined;
  }

  async unpackAll(filter: mongo.Filter<BundleRow>): Promise<void> {
    const ids = (await this.find(filter)).map(({ _id }) => _id);
    if (await this.keepTrying(ids, LONG_WAIT)) return;
    throw new DeemeError(
      'STORAGE_FAILED',
      `Another process's transaction has held these jobs for ${LONG_WAIT / 1000} s. Repeat the call once it has ended.`,
    );
  }

  /** For work that must go on if a process died while it unpacked one of them. Resolves to whether all are gone. */
  tryToUnpack(bundles: readonly Pick<BundleRow, '_id' | 'loose'>[]): Promise<boolean> {
    const now = this.table.clock.now();
    const latest = bundles.reduce((time, { loose }) => Math.max(time, loose?.getTime() ?? now), 0);
    const ids = bundles.map(({ _id }) => _id);
    return this.keepTrying(ids, Math.min(BRIEF_WAIT, latest + BRIEF_WAIT - now));
  }

  find(filter: mongo.Filter<BundleRow>): Promise<Pick<BundleRow, '_id' | 'loose'>[]> {
    return this.table.readBundles({ ...filter, ...BUNDLES }, { projection: { loose: 1 } });
  }

  private async keepTrying(ids: readonly string[], patience: number): Promise<boolean> {
    const deadline = performance.now() + patience;
    for (let left = ids, pause = 4; ; pause = Math.min(pause * 2, LONGEST_PAUSE)) {
      const areGone = await Promise.all(left.map((id) => this.attempts.submit(id)));
      left = left.filter((_, index) => !areGone[index]);
      if (left.length === 0 || performance.now() >= deadline) return left.length === 0;
      await sleep(pause);
    }
  }

  private async attempt(ids: readonly string[]): Promise<boolean[]> {
    const distinct = [...new Set(ids)];
    const named = { _id: { $in: distinct } };
    await this.table.bundles.updateMany({ ...named, ...NOT_LOOSE }, { $currentDate: { loose: true } }, BY_ID);
    if (await this.inTransaction(distinct)) return ids.map(() => true);
    // One that a rival holds must not keep the others packed.
    const gone = new Set<string>();
    for (const id of distinct.length > 1 ? distinct : []) if (await this.inTransaction([id])) gone.add(id);
    return ids.map((id) => gone.has(id));
  }

  /** Resolves to false if a rival was in the way. */
  private async inTransaction(ids: string[]): Promise<boolean> {
    const { link } = this.table.format;
    // A standalone server has bundles only if its data came from a replica set.
    if (!link.isReplicated) return this.replace(ids).then(() => true);
    const session = link.client.startSession();
    try {
      const { writeConcern } = link;
      session.startTransaction({ readPreference: 'primary', readConcern: { level: 'local' }, writeConcern });
      await this.replace(ids, session);
      await session.commitTransaction();
      return true;
    } catch (error) {
      if (isTransient(error) && error instanceof mongoose.mongo.MongoServerError) return false;
      throw finalError(error);
    } finally {
      await session.endSession();
    }
  }

  /** Rows first, so that nothing is lost where there is no transaction. */
  private async replace(ids: string[], session?: mongo.ClientSession): Promise<void> {
    const named = { _id: { $in: ids } };
    const found = await this.table.readBundles(named, { ...BY_ID, session });
    if (found.length === 0) return;
    const rows = found.flatMap(rowsOf);
    // A process of format 1 cannot see into bundles, and may have stored one of their ids again.
    const existing = await this.table.pick({ _id: { $in: rows.map((row) => row._id) } }, [], { session });
    const taken = new Set(existing.map((row) => row._id));
    const missing = rows.filter((row) => !taken.has(row._id));
    if (missing.length > 0) await this.table.rows.insertMany(missing, { session });
    await this.table.bundles.deleteMany(named, { ...BY_ID, session });
  }
}
