import type { mongo } from 'mongoose';
import type { ClaimRequest, ClaimResult, StoredJob } from '../../contract/job-store.js';
import { flawsOfBundle, rowsOf } from './bundle-contents.js';
import { isBundle, NOT_LOOSE, type StoredRow } from './bundle-row.js';
import { type Candidate, type Candidates, jobsIn, type LaneClaim, sourceOf } from './candidates.js';
import type { DamagedRows } from './damaged-rows.js';
import type { HeldBundles } from './held-bundles.js';
import { fencesOf, type JobRow, laneOf, toStoredJob } from './job-row.js';
import { BY_ID, BY_LANE, type JobTable, LANE_ORDER } from './job-table.js';
import { isRefusal } from './refusals.js';
import { isSound } from './row-flaws.js';
import type { Unpacker } from './unpacker.js';

interface Marked {
  readonly rows: StoredRow[];
  readonly more: boolean;
  readonly paused: boolean;
}

/** Takes jobs in two round trips: read the first of the lane, then mark those that nobody took meanwhile. */
export class JobClaims {
  constructor(
    private readonly table: JobTable,
    private readonly candidates: Candidates,
    private readonly held: HeldBundles,
    private readonly unpacker: Unpacker,
    private readonly damaged: DamagedRows,
  ) {}

  async claim(request: LaneClaim): Promise<ClaimResult> {
    try {
      const isForOne = request.limit === 1 && !request.except && this.damaged.skipped.length === 0;
      const { rows, more, paused } = await (isForOne ? this.claimOne(request) : this.claimMany(request));
      if (paused && rows.length > 0) await this.handBack(request);
      const jobs = paused ? [] : this.take(rows, request);
      if (jobs) return { jobs, more, paused };
      await this.handBack(request);
      // Where no row has a flaw, a job is there twice, and unpacking merges its copies.
      const flawed = rows.filter((row) => !isWhole(row));
      await this.damaged.setAside(flawed.length > 0 ? flawed : rows.filter(isBundle));
      return await this.claim(request);
    } catch (error) {
      // The mark may have been written. Left alone, its jobs would wait for the lease to lapse.
      await this.handBack(request).catch(() => undefined);
      throw error;
    }
  }

  private async claimOne(request: ClaimRequest): Promise<Marked> {
    const { queue, token, lease } = request;
    const mark = { lane: laneOf('running', queue), token: { $literal: token }, lease, renewed: '$$NOW' };
    const isJob = { $eq: [{ $type: '$size' }, 'missing'] };
    const unlessBundle = [{ $replaceWith: { $cond: [isJob, { $mergeObjects: ['$$ROOT', mark] }, '$$ROOT'] } }];
    const options = { sort: LANE_ORDER, ...BY_LANE };
    let row: JobRow | null;
    try {
      row = await this.table.rows.findOneAndUpdate({ lane: sourceOf(request) }, unlessBundle, options);
    } catch (error) {
      if (!isRefusal(error)) throw error;
      return this.claimMany(request);
    }
    if (row && isBundle<StoredRow>(row)) return this.claimMany(request);
    return { rows: row ? [row] : [], more: Boolean(row), paused: row ? await this.isPaused(queue) : false };
  }

  private async claimMany(request: LaneClaim): Promise<Marked> {
    const { queue, lease } = request;
    const { rows, more } = await (request.except
      ? this.candidates.chooseReserved(request)
      : this.candidates.choose(request));
    if (rows.length === 0) return { rows: [], more, paused: false };
    // Asked after the read, so a job that was added after a pause cannot slip through.
    const [won, paused] = await Promise.all([this.mark(rows, request), this.isPaused(queue)]);
    if (!won) {
      await this.handBack(request);
      return { rows: [], more: true, paused };
    }
    this.table.wakeUps.claimed(jobsIn(won));
    if (this.table.bookmarks.claimed(queue, won.length, lease)) this.putUpFences(queue);
    const hadRivals = won.length < rows.length;
    this.candidates.noteRivals(queue, hadRivals);
    // A bundle that we did not get may have been unpacked, and then its jobs are still there.
    return { rows: won, more: more || (hadRivals && rows.some(isBundle)), paused };
  }

  /** Resolves to nothing if it cannot tell which jobs it has marked. */
  private async mark(rows: Candidate[], request: LaneClaim): Promise<StoredRow[] | undefined> {
    const { queue, token, lease, except } = request;
    const _id = { $in: rows.map((row) => row._id) };
    const hasBundles = rows.some(isBundle);
    const filter: mongo.Filter<JobRow> = {
      _id,
      lane: sourceOf(request),
      ...(except && { reservedFor: { $nin: except } }),
    };
    // A row may have run and come back since it was read, or been removed and added anew. Fresh rows are marked only
    // if they are still the same, which saves reading them again.
    const areFresh = rows.every(isFreshJob);
    if (areFresh) {
      const newest = rows.reduce((latest, row) => Math.max(latest, row.created.getTime()), 0);
      Object.assign(filter, { created: { $lte: new Date(newest) }, failures: null, lapses: null });
    }
    if (hasBundles) Object.assign(filter, NOT_LOOSE, { ended: null });
    const mark = { $set: { lane: laneOf('running', queue), token, lease }, $currentDate: { renewed: true } } as const;
    const modifiedCount = await this.damaged.updateMany(filter, mark, BY_ID);
    if (modifiedCount === undefined) return undefined;
    if (modifiedCount === 0) return [];
    if (areFresh && modifiedCount === rows.length) return rows;

    const ours = { _id, token, lane: laneOf('running', queue) };
    if (areFresh) {
      const won = new Set((await this.table.pick(ours, [], BY_ID)).map((row) => row._id));
      return rows.filter((row) => won.has(row._id));
    }
    const marked = await this.table.rows.find(ours, { ...BY_ID, batchSize: rows.length + 1 }).toArray();
    // Someone unpacked one in between, so jobs whose ids we never saw are ours.
    if (hasBundles && marked.length < modifiedCount) return undefined;
    const byId = new Map(marked.map((row) => [row._id, row]));
    return rows.flatMap((row) => byId.get(row._id) ?? []);
  }

  /** Answers nothing unless each row is whole, and each job is there once. */
  private take(rows: readonly StoredRow[], request: ClaimRequest): StoredJob[] | undefined {
    if (!rows.every(isWhole)) return undefined;
    const bundles = rows.filter(isBundle);
    const jobs: StoredJob[] = [];
    for (const row of rows) {
      if (isBundle(row)) for (const member of rowsOf(row)) jobs.push(toStoredJob(member, request.queue, 'running'));
      else jobs.push(toStoredJob(row, request.queue, 'running'));
    }
    return bundles.length === 0 || this.held.hold(request, bundles, jobs) ? jobs : undefined;
  }

  /** If this fails, claims are only slower. */
  private putUpFences(queue: string): void {
    const writes = Object.values(fencesOf(queue)).map((lane) => ({
      updateOne: { filter: { _id: lane }, update: { $setOnInsert: { lane, rank: 0, at: new Date(0) } }, upsert: true },
    }));
    this.table.rows.bulkWrite(writes).catch(() => undefined);
  }

  private async isPaused(queue: string): Promise<boolean> {
    return Boolean((await this.table.format.queues.findOne({ _id: queue }, { projection: { paused: 1 } }))?.paused);
  }

  private async handBack(request: ClaimRequest): Promise<void> {
    const ours = { lane: laneOf('running', request.queue), token: request.token };
    const giveUp = (): Promise<unknown> =>
      this.damaged.updateMany({ ...ours, ...NOT_LOOSE }, { $set: { lane: sourceOf(request) } }, BY_LANE);
    await giveUp();
    // What was being unpacked meanwhile comes back as rows.
    await this.unpacker.tryToUnpack(await this.unpacker.find(ours));
    await giveUp();
    // The queue may have been resumed while these were out of sight.
    this.table.wakeUps.tellAll({ kind: 'pending', queue: request.queue });
  }
}

function isWhole(row: StoredRow): boolean {
  return isBundle(row) ? row.endings === undefined && flawsOfBundle(row).length === 0 : isSound(row);
}

function isFreshJob(row: Candidate): row is JobRow {
  return !isBundle(row) && row.failures === undefined && row.lapses === undefined;
}
