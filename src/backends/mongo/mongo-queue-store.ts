import type { Permits, QueueStore, Rate } from '../contract/queue-store.js';
import { fencesOf } from './jobs/job-row.js';
import { bySparseIndex } from './stable-api.js';
import type { StoredFormat } from './stored-format.js';
import type { WakeUps } from './wake-ups.js';

/** Grants within one such part of the window merge under the later time. That bounds the row, and errs on the safe side. */
const WINDOW_PARTS = 100;

export class MongoQueueStore implements QueueStore {
  constructor(
    private readonly format: StoredFormat,
    private readonly wakeUps: WakeUps,
  ) {}

  async setPaused(queue: string, paused: boolean): Promise<void> {
    const update = paused ? { $set: { paused } } : { $unset: { paused: true as const } };
    await this.format.queues.updateOne({ _id: queue }, update, { upsert: paused });
    this.wakeUps.tellAll({ kind: 'control', queue });
  }

  async pausedQueues(): Promise<string[]> {
    const options = { projection: { _id: 1 }, ...bySparseIndex(this.format.link) };
    const rows = await this.format.queues.find({ paused: true }, options).toArray();
    return rows.map((row) => row._id);
  }

  async takePermits(queue: string, { max, per }: Rate, wanted: number): Promise<Permits> {
    const partOf = (date: string): object => ({ $floor: { $divide: [{ $toLong: date }, per / WINDOW_PARTS] } });
    const grantsWhere = (cond: object): object => ({ $filter: { input: { $ifNull: ['$grants', []] }, cond } });
    const inThisPart = { $eq: [partOf('$$this.at'), partOf('$$NOW')] };
    const countInThisPart = { $sum: { $map: { input: grantsWhere(inThisPart), in: '$$this.count' } } };
    const merged = { at: '$$NOW', count: { $add: ['$granted', countInThisPart] } };
    const withGrant = { $concatArrays: [grantsWhere({ $not: inThisPart }), [merged]] };
    const row = await this.format.queues.findOneAndUpdate(
      { _id: queue },
      [
        { $set: { checkedAt: '$$NOW', grants: grantsWhere({ $gt: ['$$this.at', { $subtract: ['$$NOW', per] }] }) } },
        { $set: { granted: { $max: [0, { $min: [wanted, { $subtract: [max, { $sum: '$grants.count' }] }] }] } } },
        { $set: { grants: { $cond: [{ $gt: ['$granted', 0] }, withGrant, '$grants'] } } },
      ],
      { upsert: true, returnDocument: 'after' },
    );
    const { grants = [], granted = 0, checkedAt } = row!;
    const used = grants.reduce((sum, { count }) => sum + count, 0);
    const refillIn = grants[0] ? grants[0].at.getTime() + per - checkedAt!.getTime() : 0;
    return { granted, left: Math.max(0, max - used), refillIn };
  }

  async forget(queue: string): Promise<void> {
    const fences = { _id: { $in: Object.values(fencesOf(queue)) } };
    await Promise.all([this.format.queues.deleteOne({ _id: queue }), this.format.jobs.deleteMany(fences)]);
  }
}
