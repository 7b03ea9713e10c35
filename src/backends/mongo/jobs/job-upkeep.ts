import { FATAL_LAPSES, LAPSED_ERROR, type QueueOutlook } from '../../contract/job-store.js';
import { NO_BUNDLES, NOT_LOOSE } from './bundle-row.js';
import { allLanes, claimable, laneOf, LEASE_LAPSED, parseLane, type Stage } from './job-row.js';
import { BY_ID, BY_LANE, type JobTable, LANE_ORDER } from './job-table.js';
import type { KeyLines } from './key-lines.js';
import type { Unpacker } from './unpacker.js';

const SURVEYED: readonly Stage[] = ['ready', 'suspect', 'reserved', 'delayed', 'arrived'];
const REPAIRED: readonly Stage[] = [...SURVEYED, 'blocked', 'done', 'cancelled'];

/** A survey removes no more from a lane, so that it stays quick. `removeExpired` does the rest. */
const EXPIRED_PER_SURVEY = 2000;

/** The first index entry of each lane that is not empty. */
type Fronts = Map<string, { rank: number; at: Date }>;

/** What time does to jobs: they fall due, their leases lapse, their retention ends. */
export class JobUpkeep {
  constructor(
    private readonly table: JobTable,
    private readonly lines: KeyLines,
    private readonly unpacker: Unpacker,
  ) {}

  /** One call, however many queues there are, when there is nothing to do. */
  async survey(queues: readonly string[], repair: boolean): Promise<QueueOutlook[]> {
    const { bookmarks } = this.table;
    const vouched = new Set(queues.filter((queue) => bookmarks.vouchesFor(queue)));
    const lanes = (names: readonly string[], stages: readonly Stage[]): string[] =>
      names.flatMap((queue) =>
        stages.flatMap((stage) => (stage === 'ready' && vouched.has(queue) ? [] : laneOf(stage, queue))),
      );
    const running = lanes(repair ? queues.filter((queue) => bookmarks.areLapsesDue(queue)) : [], ['running']);
    const fronts = await this.fronts([...lanes(queues, repair ? REPAIRED : SURVEYED), ...running]);
    const occupied = [...new Set([...vouched, ...[...fronts.keys()].map((lane) => parseLane(lane).queue)])];
    const hadLapses = await this.takeBackLapsed(running.filter((lane) => fronts.has(lane)));
    const tended = await Promise.all(occupied.map((queue) => this.tend(queue, fronts)));
    const hasMoved = hadLapses || tended.some((each) => each.hasMoved);
    const latest = hasMoved ? await this.fronts(lanes(occupied, SURVEYED)) : fronts;
    return occupied.map((queue, index) => ({
      queue,
      ready: vouched.has(queue) || latest.has(laneOf('ready', queue)),
      suspects: latest.has(laneOf('suspect', queue)),
      ...(latest.has(laneOf('reserved', queue)) && { reserved: true }),
      nextDueAt: tended[index]!.isUnfinished ? 0 : latest.get(laneOf('delayed', queue))?.at.getTime(),
    }));
  }

  async removeExpired(): Promise<void> {
    const { rows, clock } = this.table;
    for (const stage of ['done', 'cancelled'] as const) {
      for (const lane of await rows.distinct('lane', { lane: allLanes(stage) })) {
        for (const rank of await rows.distinct('rank', { lane })) {
          const expired = { lane, rank, at: { $lte: new Date(clock.now() - rank) } };
          await this.unpacker.tryToUnpack(await this.unpacker.find({ ...expired, loose: { $exists: true } }));
          await rows.deleteMany({ ...expired, ...NOT_LOOSE }, BY_LANE);
        }
      }
    }
  }

  private async tend(queue: string, fronts: Fronts): Promise<{ hasMoved: boolean; isUnfinished: boolean }> {
    const front = (stage: Stage): { rank: number; at: Date } | undefined => fronts.get(laneOf(stage, queue));
    const now = new Date(this.table.clock.now());
    const delayed = front('delayed');
    const hasDue = delayed !== undefined && delayed.at <= now;
    if (hasDue) {
      const due = { lane: laneOf('delayed', queue), rank: 0, at: { $lte: now } };
      await this.table.rows.updateMany(due, [{ $set: claimable(queue) }], BY_LANE);
      this.table.bookmarks.announce(queue);
    }
    const isUnfinished = Boolean(front('arrived')) && (await this.lines.admitArrivals(queue));
    const wasRepaired = Boolean(front('blocked')) && (await this.lines.repair(queue));
    for (const stage of ['done', 'cancelled'] as const) {
      const first = front(stage);
      if (first && +first.at + first.rank <= +now) await this.removeSome(laneOf(stage, queue), first.rank, +now);
    }
    return { hasMoved: hasDue || wasRepaired || Boolean(front('arrived')), isUnfinished };
  }

  /** Resolves to whether there were any. */
  private async takeBackLapsed(lanes: string[]): Promise<boolean> {
    if (lanes.length === 0) return false;
    const search = [{ $match: { lane: { $in: lanes }, ...LEASE_LAPSED } }, { $group: { _id: '$lane' } }];
    const lapsed = await this.table.rows.aggregate<{ _id: string }>(search, BY_LANE).toArray();
    const affected = lapsed.map(({ _id }) => parseLane(_id).queue);
    for (const queue of affected) {
      const dead = { lane: laneOf('dead', queue), rank: 0, at: '$$NOW', error: { $literal: LAPSED_ERROR } };
      const deadRow = { $unsetField: { field: 'line', input: { $mergeObjects: ['$$ROOT', dead] } } };
      const waitingRow = { $mergeObjects: ['$$ROOT', claimable(queue)] };
      const pipeline = [
        { $set: { lapses: { $add: [{ $ifNull: ['$lapses', 0] }, 1] }, token: '$$REMOVE' } },
        { $replaceWith: { $cond: [{ $gte: ['$lapses', FATAL_LAPSES] }, deadRow, waitingRow] } },
      ];
      const filter = { lane: laneOf('running', queue), ...LEASE_LAPSED };
      await this.unpacker.tryToUnpack(await this.unpacker.find(filter));
      await this.table.rows.updateMany({ ...filter, ...NO_BUNDLES }, pipeline, BY_LANE);
      this.table.wakeUps.tellAll({ kind: 'pending', queue });
    }
    return affected.length > 0;
  }

  private async removeSome(lane: string, rank: number, now: number): Promise<void> {
    const expired = { lane, rank, at: { $lte: new Date(now - rank) } };
    const rows = await this.table.pick(expired, [], { ...BY_LANE, limit: EXPIRED_PER_SURVEY });
    await this.table.rows.deleteMany({ _id: { $in: rows.map((row) => row._id) }, ...expired, ...NOT_LOOSE }, BY_ID);
  }

  /** The server reads one index entry per lane, and no row. */
  private async fronts(lanes: string[]): Promise<Fronts> {
    const pipeline = [
      { $match: { lane: { $in: lanes } } },
      { $sort: LANE_ORDER },
      { $group: { _id: '$lane', rank: { $first: '$rank' }, at: { $first: '$at' } } },
    ];
    const cursor = this.table.rows.aggregate<{ _id: string; rank: number; at: Date }>(pipeline, { batchSize: 10_000 });
    return new Map((await cursor.toArray()).map((front) => [front._id, front]));
  }
}
