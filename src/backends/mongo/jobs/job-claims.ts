import type { mongo } from 'mongoose';
import type { ClaimRequest, ClaimResult } from '../../contract/job-store.js';
import { fencesOf, type JobRow, laneOf, toStoredJob } from './job-row.js';
import { BY_ID, BY_LANE, type JobTable, LANE_ORDER } from './job-table.js';

/** Under contention a claim starts up to this many claims' lengths from the head of the queue. */
const WIDEST_SPREAD = 6;

interface Candidates {
  readonly rows: JobRow[];
  readonly more: boolean;
}

/** Takes jobs in two round trips: read the first of the lane, then mark those that nobody took meanwhile. */
export class JobClaims {
  /** By queue: it grows when rivals take our candidates, and shrinks when they do not. */
  private readonly spread = new Map<string, number>();

  constructor(private readonly table: JobTable) {}

  async claim(request: ClaimRequest): Promise<ClaimResult> {
    try {
      const { rows, more, paused } = await (request.limit === 1 ? this.claimOne(request) : this.claimMany(request));
      if (paused && rows.length > 0) await this.handBack(request);
      return { jobs: paused ? [] : rows.map((row) => toStoredJob(row, request.queue, 'running')), more, paused };
    } catch (error) {
      // The mark may have been written. Left alone, its jobs would wait for the lease to lapse.
      await this.handBack(request).catch(() => undefined);
      throw error;
    }
  }

  private async claimOne(request: ClaimRequest): Promise<Candidates & { paused: boolean }> {
    const options = { sort: LANE_ORDER, ...BY_LANE };
    const row = await this.table.rows.findOneAndUpdate({ lane: sourceOf(request) }, markOf(request), options);
    return { rows: row ? [row] : [], more: Boolean(row), paused: row ? await this.isPaused(request.queue) : false };
  }

  private async claimMany(request: ClaimRequest): Promise<Candidates & { paused: boolean }> {
    const { rows, more } = await this.readCandidates(request);
    if (rows.length === 0) return { rows, more, paused: false };
    // Asked after the read, so a job that was added after a pause cannot slip through.
    const [won, paused] = await Promise.all([this.mark(rows, request), this.isPaused(request.queue)]);
    if (this.table.bookmarks.claimed(request.queue, won.length, request.lease)) this.putUpFences(request.queue);
    const hadRivals = won.length < rows.length;
    const spread = this.spread.get(request.queue) ?? 0;
    const next = hadRivals ? Math.min(WIDEST_SPREAD, spread * 2 + 2) : spread - 0.25;
    if (next > 0 && more) this.spread.set(request.queue, next);
    else this.spread.delete(request.queue);
    return { rows: won, more, paused };
  }

  private async readCandidates(request: ClaimRequest): Promise<Candidates> {
    const { queue, limit, maxBytes, suspects } = request;
    const { bookmarks } = this.table;
    const lane = sourceOf(request);
    const from = suspects ? undefined : bookmarks.open(queue);
    const bounds = from && { min: { lane, ...from }, max: { lane: fencesOf(queue).after, rank: 0, at: new Date(0) } };
    // Only a read that skips nothing can set the bookmark.
    const spread = from || !bookmarks.isBusy(queue) ? (this.spread.get(queue) ?? 0) : 0;
    const skip = limit * Math.floor(Math.random() * (spread + 1));
    // One reply holds 16 MB at most, which bounds the read whatever the payloads are.
    const rows = await this.table.readOnce({
      ...(bounds ?? { filter: { lane } }),
      sort: LANE_ORDER,
      ...BY_LANE,
      skip,
      limit,
      batchSize: limit,
    });
    if (rows.length === 0 && skip > 0) {
      this.spread.delete(request.queue);
      return this.readCandidates(request);
    }
    const head = skip === 0 && rows[0] ? { rank: rows[0].rank, at: rows[0].at } : undefined;
    const isUnverified = !suspects && bookmarks.read(queue, from, head, skip === 0 && rows.length < limit);
    if (isUnverified && rows.length === 0) return this.readCandidates(request);
    let count = 0;
    let bytes = 0;
    while (count < rows.length && bytes <= maxBytes) bytes += rows[count++]!.payload.length;
    const mayBeCutShort = bytes > Math.min(maxBytes, 2 ** 20);
    return { rows: rows.slice(0, count), more: skip > 0 || rows.length === limit || mayBeCutShort || isUnverified };
  }

  private async mark(rows: JobRow[], request: ClaimRequest): Promise<JobRow[]> {
    const _id = { $in: rows.map((row) => row._id) };
    const filter: mongo.Filter<JobRow> = { _id, lane: sourceOf(request) };
    // A row may have run and come back since it was read, or been removed and added anew. Fresh rows are marked only
    // if they are still the same, which saves reading them again.
    const areFresh = rows.every((row) => row.failures === undefined && row.lapses === undefined);
    if (areFresh) {
      const newest = rows.reduce((latest, row) => Math.max(latest, row.created.getTime()), 0);
      Object.assign(filter, { created: { $lte: new Date(newest) }, failures: null, lapses: null });
    }
    const { modifiedCount } = await this.table.rows.updateMany(filter, markOf(request), BY_ID);
    if (modifiedCount === 0) return [];
    if (areFresh && modifiedCount === rows.length) return rows;
    const ours = { _id, token: request.token, lane: laneOf('running', request.queue) };
    const marked = await this.table.rows.find(ours, { ...BY_ID, batchSize: rows.length + 1 }).toArray();
    const byId = new Map(marked.map((row) => [row._id, row]));
    return rows.flatMap((row) => byId.get(row._id) ?? []);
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
    await this.table.rows.updateMany(ours, { $set: { lane: sourceOf(request) } }, BY_LANE);
    // The queue may have been resumed while these were out of sight.
    this.table.wakeUps.tellAll({ kind: 'pending', queue: request.queue });
  }
}

function sourceOf({ queue, suspects }: ClaimRequest): string {
  return laneOf(suspects ? 'suspect' : 'ready', queue);
}

function markOf({ queue, token, lease }: ClaimRequest): mongo.UpdateFilter<JobRow> {
  return { $set: { lane: laneOf('running', queue), token, lease }, $currentDate: { renewed: true } };
}
