import type { mongo } from 'mongoose';
import { groupBy } from '../../../foundation/group-by.js';
import { codeOf, DUPLICATE_KEY } from '../storage-error.js';
import { allWithin, claimable, type JobRow, laneOf, LEASE_LAPSED, parseLane, queueOf } from './job-row.js';
import { BY_ID, BY_LANE, type JobTable } from './job-table.js';

const ARRIVALS_PER_SURVEY = 1000;
const LINES_PER_REPAIR = 500;

interface Head {
  /** The line. */
  _id: string;
  id: string;
  lane: string;
}

export const LEAVE_LINE = { line: '', seq: '' } as const;

/**
 * Keeps the jobs of one key in order. They wait as `blocked`, where no claim looks, until the first is made the key's
 * holder. A line is advanced by whoever ends its holder, by the survey that sees a new job `arrived`, and, in case a
 * process died between two steps, by a repair that walks all lines a page at a time.
 */
export class KeyLines {
  private readonly repairedUpTo = new Map<string, string>();

  constructor(private readonly table: JobTable) {}

  async advance(lines: Iterable<string>): Promise<void> {
    const distinct = [...new Set(lines)];
    if (distinct.length > 0) await this.promote(await this.heads({ $in: distinct }));
  }

  /** Resolves to whether it left some for the next survey. */
  async admitArrivals(queue: string): Promise<boolean> {
    const lane = laneOf('arrived', queue);
    const arrivals = await this.table.pick({ lane }, ['line'], { ...BY_LANE, limit: ARRIVALS_PER_SURVEY });
    await this.advance(arrivals.map((row) => row.line!));
    // Last, so that a crash leaves the reminder in place.
    const filter = { _id: { $in: arrivals.map((row) => row._id) }, lane };
    await this.table.rows.updateMany(filter, { $set: { lane: laneOf('blocked', queue) } }, BY_ID);
    return arrivals.length === ARRIVALS_PER_SURVEY;
  }

  /** Resolves to whether a key changed hands. */
  async repair(queue: string): Promise<boolean> {
    const { $gte, $lt } = allWithin(queue);
    const heads = await this.heads({ $gt: this.repairedUpTo.get(queue) ?? $gte, $lt }, LINES_PER_REPAIR);
    if (heads.length < LINES_PER_REPAIR) this.repairedUpTo.delete(queue);
    else this.repairedUpTo.set(queue, heads.at(-1)!._id);
    const wasStuck = await this.promote(heads);

    const cancelled = heads.filter((head) => head.lane === laneOf('cancelled', queue));
    if (cancelled.length === 0) return wasStuck;
    const abandoned = { _id: { $in: cancelled.map((head) => head.id) }, lane: cancelled[0]!.lane, ...LEASE_LAPSED };
    const { modifiedCount } = await this.table.rows.updateMany(abandoned, { $unset: LEAVE_LINE }, BY_ID);
    if (modifiedCount > 0) await this.advance(cancelled.map((head) => head._id));
    return wasStuck || modifiedCount > 0;
  }

  /** The holder of each line, or else its first job. The server reads one index entry per line. */
  private heads(line: mongo.Condition<string>, limit?: number): Promise<Head[]> {
    const pipeline = [
      { $match: { line } },
      { $sort: { line: 1, seq: 1 } },
      { $group: { _id: '$line', id: { $first: '$_id' }, lane: { $first: '$lane' } } },
      ...(limit ? [{ $limit: limit }] : []),
    ];
    return this.table.rows.aggregate<Head>(pipeline, { batchSize: 10_000 }).toArray();
  }

  /** Resolves to whether any line lacked a holder. */
  private async promote(heads: readonly Head[]): Promise<boolean> {
    const inLine = heads.filter((head) => ['arrived', 'blocked'].includes(parseLane(head.lane).stage));
    for (const [queue, ofQueue] of groupBy(inLine, (head) => queueOf(head._id))) {
      const filter: mongo.Filter<JobRow> = {
        _id: { $in: ofQueue.map((head) => head.id) },
        lane: { $in: [laneOf('arrived', queue), laneOf('blocked', queue)] },
      };
      // A job that was due when it was made is due, whatever this process's estimate of the clock says.
      const isDue = { $lte: ['$at', { $max: ['$created', new Date(this.table.clock.now())] }] };
      const { lane, rank } = claimable(queue);
      const holder = {
        seq: { $literal: 0 },
        lane: { $cond: [isDue, lane, laneOf('delayed', queue)] },
        rank: { $cond: [isDue, rank, 0] },
      };
      try {
        const { modifiedCount } = await this.table.rows.updateMany(filter, [{ $set: holder }], BY_ID);
        if (modifiedCount > 0) this.table.wakeUps.tellAll({ kind: 'pending', queue });
      } catch (error) {
        if (codeOf(error) !== DUPLICATE_KEY) throw error;
        // A rival gave one of these keys to another job, and that stopped our update part-way.
        this.table.wakeUps.tellAll({ kind: 'pending', queue });
        await this.advance(ofQueue.map((head) => head._id));
      }
    }
    return inLine.length > 0;
  }
}
