import type { mongo } from 'mongoose';
import { groupBy } from '../../../foundation/group-by.js';
import type { JobState } from '../../contract/job-store.js';
import { BUNDLES, bundlesStarting, JOBS_IN_ROW, NO_BUNDLES, NOT_LOOSE } from './bundle-row.js';
import { allWithin, type JobRow, laneOf, lanesOf, type Stage, within } from './job-row.js';
import { BY_BUNDLE, BY_ID, BY_LANE, type JobTable } from './job-table.js';
import type { KeyLines } from './key-lines.js';
import { isText, LOST_PAYLOAD } from './row-flaws.js';
import type { Unpacker } from './unpacker.js';

const PURGED_PER_ROUND = 5000;

function named(queue: string, ids: readonly string[]): mongo.Filter<JobRow> {
  return { _id: { $in: ids.map((id) => within(queue, id)) } };
}

/** A cancelled job whose handler may still be running stays its key's holder, and only books its place in the line. */
function retryOfHolder(queue: string, _id: string, at: Date): mongo.AnyBulkWriteOperation<JobRow> {
  const filter = { _id, lane: laneOf('cancelled', queue), seq: 0 as const };
  const update: mongo.Document = {
    $set: { lane: laneOf('blocked', queue), rank: 0, at },
    $currentDate: { nextSeq: { $type: 'timestamp' } },
    $unset: { failures: '', lapses: '' },
  };
  return { updateOne: { filter, update, ...BY_ID } };
}

/** What people do to jobs by hand, with no token. */
export class JobCommands {
  constructor(
    private readonly table: JobTable,
    private readonly lines: KeyLines,
    private readonly unpacker: Unpacker,
  ) {}

  async cancel(queue: string, ids: readonly string[], retention: number): Promise<number> {
    await this.unpacker.unpackJobs(ids.map((id) => ({ queue, id })));
    const isIn = (stage: Stage): object => ({ $eq: ['$lane', laneOf(stage, queue)] });
    // A holder that is blocked was cancelled before, and its handler has not ended yet.
    const mayBeRunning = { $or: [isIn('running'), { $and: [isIn('blocked'), { $eq: ['$seq', 0] }] }] };
    const whileRunning = (field: string): object => ({ $cond: [mayBeRunning, field, '$$REMOVE'] });
    const cancelled = {
      lane: laneOf('cancelled', queue),
      rank: { $literal: retention },
      at: new Date(this.table.clock.now()),
      line: whileRunning('$line'),
      seq: whileRunning('$seq'),
    };
    const filter = { ...named(queue, ids), lane: { $in: lanesOf(['waiting', 'running'], queue) } };
    return this.endJobs(queue, filter, async () => {
      return (await this.table.rows.updateMany(filter, [{ $set: cancelled }], BY_ID)).modifiedCount;
    });
  }

  async retry(queue: string, ids: readonly string[]): Promise<number> {
    const lane = { $in: lanesOf(['dead', 'cancelled'], queue) };
    const runnable = { ...named(queue, ids), lane, payload: { $ne: LOST_PAYLOAD } };
    const found = await this.table.pick(runnable, ['key', 'priority', 'line'], BY_ID);
    if (found.length === 0) return 0;
    const byId = new Map(found.map((row) => [row._id, row]));
    const at = new Date(this.table.clock.now());
    const $unset = { failures: '', lapses: '', token: '' } as const;
    const writes = ids
      .flatMap((id) => byId.get(within(queue, id)) ?? [])
      .flatMap(({ _id, key, line, priority = 0 }) => {
        const update: mongo.Document =
          key === undefined
            ? { $set: { lane: laneOf('ready', queue), rank: 0 - priority, at }, $unset }
            : {
                $set: { lane: laneOf('arrived', queue), rank: 0, at, line: within(queue, key) },
                $currentDate: { seq: { $type: 'timestamp' } },
                $unset,
              };
        const rejoin = { updateOne: { filter: { _id, lane }, update, ...BY_ID } };
        return line === undefined ? rejoin : [retryOfHolder(queue, _id, at), rejoin];
      });
    const { modifiedCount } = await this.table.rows.bulkWrite(writes);
    this.table.wakeUps.tellAll({ kind: 'pending', queue });
    return modifiedCount;
  }

  async remove(queue: string, ids: readonly string[]): Promise<number> {
    await this.unpacker.unpackJobs(ids.map((id) => ({ queue, id })));
    return this.delete(queue, named(queue, ids));
  }

  async purge(queue: string, states: readonly JobState[], idPrefix = ''): Promise<number> {
    const lane = { $in: lanesOf(states, queue) };
    let removed = idPrefix ? 0 : await this.purgeWholeBundles(queue, states);
    // Jobs that are done may still be in a running bundle.
    const inState = { $or: [{ lane }, ...(states.includes('done') ? [{ ended: { $gt: 0 } }] : [])] };
    await this.unpacker.unpackAll({ _id: bundlesStarting(queue, idPrefix.slice(0, -2)), ...inState });
    const pattern = new RegExp(`^${within(queue, idPrefix).replace(/[\\^$.*+?()[\]{}|]/g, '\\$&')}`);
    const filter = idPrefix ? { lane, _id: { ...allWithin(queue), $regex: pattern } } : { lane, ...NO_BUNDLES };
    for (;;) {
      const rows = await this.table.pick(filter, [], { ...(idPrefix ? BY_ID : BY_LANE), limit: PURGED_PER_ROUND });
      if (rows.length > 0) removed += await this.delete(queue, { _id: { $in: rows.map((row) => row._id) }, lane });
      if (rows.length < PURGED_PER_ROUND) return removed;
    }
  }

  /** Those that no worker holds need not be unpacked first. */
  private async purgeWholeBundles(queue: string, states: readonly JobState[]): Promise<number> {
    const kinds = [
      ...(states.includes('waiting') ? [{ lane: laneOf('ready', queue), ended: { $exists: false } }] : []),
      ...(states.includes('done') ? [{ lane: laneOf('done', queue) }] : []),
    ];
    let removed = 0;
    for (const kind of kinds) {
      const filter = { ...kind, ...BUNDLES, ...NOT_LOOSE };
      const options = { ...BY_BUNDLE, projection: { size: JOBS_IN_ROW }, limit: PURGED_PER_ROUND };
      for (let found = PURGED_PER_ROUND; found === PURGED_PER_ROUND;) {
        const bundles = await this.table.readBundles(filter, options);
        found = bundles.length;
        // By size, because a delete counts only rows.
        for (const [size, alike] of groupBy(bundles, (bundle) => bundle.size)) {
          const _id = { $in: alike.map((bundle) => bundle._id) };
          removed += size * (await this.table.bundles.deleteMany({ ...filter, _id }, BY_ID)).deletedCount;
        }
      }
    }
    return removed;
  }

  private delete(queue: string, filter: mongo.Filter<JobRow>): Promise<number> {
    return this.endJobs(queue, filter, async () => (await this.table.rows.deleteMany(filter, BY_ID)).deletedCount);
  }

  /** Runs a write that ends jobs, then tells their workers and passes their keys on. */
  private async endJobs(queue: string, filter: mongo.Filter<JobRow>, write: () => Promise<number>): Promise<number> {
    const keyed = await this.table.pick({ ...filter, line: { $exists: true } }, ['line'], BY_ID);
    return this.lines.passOn(keyed.map((row) => row.line).filter(isText), async () => {
      const ended = await write();
      if (ended > 0) this.table.wakeUps.tellAll({ kind: 'control', queue });
      return ended;
    });
  }
}
