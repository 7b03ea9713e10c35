import type { mongo } from 'mongoose';
import { FATAL_LAPSES, LAPSED_ERROR, type QueueOutlook } from '../../contract/job-store.js';
import { NO_BUNDLES, NOT_LOOSE } from './bundle-row.js';
import type { DamagedRows } from './damaged-rows.js';
import {
  allLanes,
  claimable,
  laneOf,
  LEASE_LAPSED,
  numberIn,
  parseLane,
  type Place,
  reminderLaneOf,
  type Stage,
} from './job-row.js';
import { BY_ID, BY_LANE, type JobTable, LANE_ORDER } from './job-table.js';
import { KEEPS_NO_KEY, type KeyLines } from './key-lines.js';
import { hasPlace, isText, isTime } from './row-flaws.js';
import type { Unpacker } from './unpacker.js';

const SURVEYED: readonly Stage[] = ['ready', 'suspect', 'reserved', 'delayed', 'arrived'];
const REPAIRED: readonly Stage[] = [...SURVEYED, 'blocked', 'done', 'cancelled'];

/** A survey removes no more from a lane, so that it stays quick. `removeExpired` does the rest. */
const EXPIRED_PER_SURVEY = 2000;

const INSPECTED_PER_SURVEY = 100;

/** The first index entry of each lane that is not empty. */
type Fronts = Map<string, Place>;

interface Tended {
  readonly hasMoved: boolean;
  /** Another survey has more to do at once. */
  readonly isUnfinished: boolean;
  /** The delayed lane may begin with rows that cannot be moved. */
  readonly isClogged: boolean;
}

function isDelayed(place: Place): boolean {
  return place.rank === 0 && hasPlace(place);
}

/** A cancelled job outlasts its retention while it keeps its key. */
function expiredIn(lane: string, rank: number, now: number): mongo.Document {
  return { lane, rank, at: { $lte: new Date(now - rank) }, ...(parseLane(lane).stage === 'cancelled' && KEEPS_NO_KEY) };
}

/** What time does to jobs: they fall due, their leases lapse, their retention ends. */
export class JobUpkeep {
  constructor(
    private readonly table: JobTable,
    private readonly lines: KeyLines,
    private readonly unpacker: Unpacker,
    private readonly damaged: DamagedRows,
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
    const reminders = repair ? queues.map(reminderLaneOf) : [];
    const fronts = await this.fronts([...lanes(queues, repair ? REPAIRED : SURVEYED), ...running, ...reminders]);
    const inUse = new Set([...vouched, ...[...fronts.keys()].map((lane) => parseLane(lane).queue)]);
    const occupied = queues.filter((queue) => inUse.has(queue));
    const hadLapses = await this.takeBackLapsed(running.filter((lane) => fronts.has(lane)));
    const tended = await Promise.all(occupied.map((queue) => this.tend(queue, fronts)));
    const hasMoved = hadLapses || tended.some((each) => each.hasMoved);
    const latest = hasMoved ? await this.fronts(lanes(occupied, SURVEYED)) : fronts;
    const dueTimes = await Promise.all(occupied.map((queue, index) => this.nextDueAt(queue, latest, tended[index]!)));
    return occupied.map((queue, index) => ({
      queue,
      ready: vouched.has(queue) || latest.has(laneOf('ready', queue)),
      suspects: latest.has(laneOf('suspect', queue)),
      ...(latest.has(laneOf('reserved', queue)) && { reserved: true }),
      nextDueAt: dueTimes[index],
    }));
  }

  async removeExpired(): Promise<void> {
    const { rows, clock } = this.table;
    for (const stage of ['done', 'cancelled'] as const) {
      for (const lane of await this.table.lanes(allLanes(stage))) {
        for (const rank of await this.table.ranksIn(lane)) {
          if (!Number.isFinite(rank)) continue;
          const expired = expiredIn(lane, rank, clock.now());
          await this.unpacker.tryToUnpack(await this.unpacker.find({ ...expired, loose: { $exists: true } }));
          await rows.deleteMany({ ...expired, ...NOT_LOOSE }, BY_LANE);
        }
      }
    }
    await this.lines.followReminders();
  }

  private async tend(queue: string, fronts: Fronts): Promise<Tended> {
    const front = (stage: Stage): Place | undefined => fronts.get(laneOf(stage, queue));
    const due = await this.promoteDue(queue, front('delayed'));
    const hasArrivalsLeft = Boolean(front('arrived')) && (await this.lines.admitArrivals(queue));
    const wasReminded = fronts.has(reminderLaneOf(queue)) && (await this.lines.followReminders(queue));
    const wasRepaired = Boolean(front('blocked')) && (await this.lines.repair(queue));
    const now = this.table.clock.now();
    for (const stage of ['done', 'cancelled'] as const) {
      const [lane, first] = [laneOf(stage, queue), front(stage)];
      if (first && !hasPlace(first)) await this.clearFront(lane);
      else if (first && +first.at + first.rank <= now) await this.removeSome(lane, first.rank, now);
    }
    const hasMoved = due.hasMoved || wasReminded || wasRepaired || Boolean(front('arrived'));
    return { ...due, hasMoved, isUnfinished: due.isUnfinished || hasArrivalsLeft };
  }

  private async promoteDue(queue: string, front: Place | undefined): Promise<Tended> {
    const [lane, now] = [laneOf('delayed', queue), new Date(this.table.clock.now())];
    const isAstray = front !== undefined && !isDelayed(front);
    if (!front || (!isAstray && front.at > now)) return { hasMoved: false, isUnfinished: false, isClogged: false };
    const isUnfinished = isAstray && (await this.clearFront(lane));
    const due = { lane, rank: 0, at: { $lte: now } };
    const promoted = await this.damaged.updateMany(due, [{ $set: claimable(queue) }], BY_LANE);
    this.table.bookmarks.announce(queue);
    return { hasMoved: true, isUnfinished, isClogged: isAstray || promoted === undefined };
  }

  private async nextDueAt(queue: string, fronts: Fronts, tended: Tended): Promise<number | undefined> {
    const lane = laneOf('delayed', queue);
    const front = fronts.get(lane);
    if (tended.isUnfinished) return 0;
    if (!front) return undefined;
    if (!tended.isClogged) return isDelayed(front) ? +front.at : 0;
    const filter = { lane, rank: 0, at: { $type: 'date' as const }, _id: { $nin: this.damaged.skipped } };
    const [next] = await this.table.pick(filter, ['at'], { ...BY_LANE, sort: LANE_ORDER, limit: 1 });
    return isTime(next?.at) ? +next.at : undefined;
  }

  /** Sets aside the damaged rows with which a lane begins. Resolves to whether it could. */
  private async clearFront(lane: string): Promise<boolean> {
    const options = { ...BY_LANE, sort: LANE_ORDER, limit: INSPECTED_PER_SURVEY };
    const rows = await this.table.pick({ lane, _id: { $nin: this.damaged.skipped } }, ['rank', 'at'], options);
    const isInPlace = parseLane(lane).stage === 'delayed' ? isDelayed : hasPlace;
    return this.damaged.setAside(rows.filter((row) => !isInPlace(row)));
  }

  /** Resolves to whether there were any. */
  private async takeBackLapsed(lanes: string[]): Promise<boolean> {
    if (lanes.length === 0) return false;
    const search = [{ $match: { lane: { $in: lanes }, ...LEASE_LAPSED } }, { $group: { _id: '$lane' } }];
    const lapsed = await this.table.rows.aggregate<{ _id: string }>(search, BY_LANE).toArray();
    const affected = lapsed.map(({ _id }) => parseLane(_id).queue);
    for (const queue of affected) {
      const dead = { lane: laneOf('dead', queue), rank: 0, at: '$$NOW', error: { $literal: LAPSED_ERROR } };
      const isFatal = { $gte: ['$lapses', FATAL_LAPSES] };
      const pipeline = [
        { $set: { lapses: { $add: [numberIn('$lapses'), 1] }, token: '$$REMOVE' } },
        { $set: { line: { $cond: [isFatal, '$$REMOVE', '$line'] } } },
        { $replaceWith: { $mergeObjects: ['$$ROOT', { $cond: [isFatal, dead, claimable(queue)] }] } },
      ];
      const filter = { lane: laneOf('running', queue), ...LEASE_LAPSED };
      await this.unpacker.tryToUnpack(await this.unpacker.find(filter));
      const doomed = { ...filter, lapses: { $gte: FATAL_LAPSES - 1 }, line: { $exists: true } };
      const lines = (await this.table.pick(doomed, ['line'], BY_LANE)).map((row) => row.line).filter(isText);
      await this.lines.passOn(lines, () => this.damaged.updateMany({ ...filter, ...NO_BUNDLES }, pipeline, BY_LANE));
      this.table.wakeUps.tellAll({ kind: 'pending', queue });
    }
    return affected.length > 0;
  }

  private async removeSome(lane: string, rank: number, now: number): Promise<void> {
    const expired = expiredIn(lane, rank, now);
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
