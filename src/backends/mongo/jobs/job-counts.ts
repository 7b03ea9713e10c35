import type { mongo } from 'mongoose';
import { groupBy } from '../../../foundation/group-by.js';
import type { JobState, QueueCounts } from '../../contract/job-store.js';
import { BUNDLES, ENDED_IN_ROW, JOBS_IN_ROW } from './bundle-row.js';
import {
  allLanes,
  isJobLane,
  type JobRow,
  laneOf,
  lanesOf,
  LEASE_END,
  parseLane,
  type Stage,
  stateOf,
} from './job-row.js';
import { BY_BUNDLE, BY_LANE, type JobTable } from './job-table.js';
import { isTime } from './row-flaws.js';

/** Bounds every `rank`, so that the index can skip from one rank to the next within a range of `at`. */
const ANY_RANK = { $gte: -Infinity };

/** The bundles of one lane. */
interface BundleSums {
  _id: string;
  rows: number;
  jobs: number;
  ended: number;
  /** The ended jobs that are kept. */
  done: number;
}

type Lapses = Pick<QueueCounts, 'lapsed' | 'oldestDueAt'>;

/** Counts rows in the lane index, and corrects for the bundles among them. */
export class JobCounts {
  constructor(private readonly table: JobTable) {}

  async queueNames(states: readonly JobState[]): Promise<string[]> {
    const lanes = (await this.occupiedLanes()).filter(({ stage }) => states.includes(stateOf(stage)));
    if (states.includes('done') && !states.includes('running')) {
      const partlyDone = (await this.sumBundles(allLanes('running'))).filter(({ done }) => done > 0);
      lanes.push(...partlyDone.map(({ _id }) => parseLane(_id)));
    }
    return [...new Set(lanes.map(({ queue }) => queue))];
  }

  async countWaiting(queue: string): Promise<number> {
    const lane = { $in: lanesOf(['waiting'], queue) };
    // Bundles first: one that is unpacked meanwhile counts twice, which misleads less than not at all.
    const bundled = (await this.sumBundles(lane)).reduce((sum, { rows, jobs, ended }) => sum + jobs - ended - rows, 0);
    return bundled + (await this.countRows({ lane }));
  }

  async counts(): Promise<QueueCounts[]> {
    const lanes = await this.occupiedLanes();
    const all: QueueCounts[] = [];
    for (const [queue, occupied] of groupBy(lanes, (lane) => lane.queue)) {
      const stages = occupied.map(({ stage }) => stage);
      all.push(await this.countsOf(queue, stages));
    }
    return all;
  }

  async countFinished(from: number, to: number): Promise<{ done: number; dead: number }> {
    const at = { $gte: new Date(from), $lt: new Date(to) };
    const count = (stage: Stage): Promise<number> => this.countRows({ lane: allLanes(stage), rank: ANY_RANK, at });
    const [done, dead, ...bundled] = await Promise.all([
      count('done'),
      count('dead'),
      // A done bundle's `at` is that of its last job.
      this.countEndings({ lane: allLanes('done'), at: { $gte: at.$gte } }, at, 1),
      this.countEndings({ lane: allLanes('running') }, at, 0),
    ]);
    return { done: Math.max(0, done + bundled[0] + bundled[1]), dead };
  }

  private async occupiedLanes(): Promise<{ stage: Stage; queue: string }[]> {
    return (await this.table.lanes()).filter(isJobLane).map(parseLane);
  }

  private async countsOf(queue: string, stages: readonly Stage[]): Promise<QueueCounts> {
    const now = new Date(this.table.clock.now());
    const counts = { waiting: 0, running: 0, done: 0, dead: 0, cancelled: 0, delayed: 0 };
    const bundles = await this.sumBundles({ $in: stages.map((stage) => laneOf(stage, queue)) });
    for (const { _id, rows, jobs, ended, done } of bundles) {
      counts[stateOf(parseLane(_id).stage)] += jobs - ended - rows;
      counts.done += done;
    }
    const sizes = await Promise.all(stages.map((stage) => this.countRows({ lane: laneOf(stage, queue) })));
    stages.forEach((stage, index) => (counts[stateOf(stage)] += sizes[index]!));
    const lapses = counts.running > 0 ? await this.lapsesOf(queue, +now) : undefined;
    if (counts.waiting === 0) return { queue, ...counts, oldestDueAt: undefined, ...lapses };

    const lane = {
      $in: (['ready', 'suspect', 'reserved', 'delayed', 'arrived'] as const).map((stage) => laneOf(stage, queue)),
    };
    const pipeline = [
      { $match: { lane, rank: ANY_RANK, at: { $lte: now } } },
      { $group: { _id: null, at: { $min: '$at' } } },
    ];
    const [oldest] = await this.table.rows.aggregate<{ at: Date }>(pipeline, BY_LANE).toArray();
    counts.delayed = await this.countRows({ lane, rank: ANY_RANK, at: { $gt: now } });
    const dueTimes = [isTime(oldest?.at) ? +oldest.at : undefined, lapses?.oldestDueAt].filter(
      (time) => time !== undefined,
    );
    return { queue, ...counts, ...lapses, oldestDueAt: dueTimes.length > 0 ? Math.min(...dueTimes) : undefined };
  }

  private async lapsesOf(queue: string, now: number): Promise<Lapses | undefined> {
    const unfinished = { $subtract: [JOBS_IN_ROW, ENDED_IN_ROW] };
    const pipeline = [
      { $match: { lane: laneOf('running', queue), $expr: { $lt: [LEASE_END, now] } } },
      { $group: { _id: null, lapsed: { $sum: unfinished }, oldestDueAt: { $min: LEASE_END } } },
      { $project: { _id: 0 } },
    ];
    return (await this.table.rows.aggregate<Lapses>(pipeline, BY_LANE).toArray())[0];
  }

  private countRows(filter: mongo.Filter<JobRow>): Promise<number> {
    return this.table.rows.countDocuments(filter, BY_LANE);
  }

  private sumBundles(lane: mongo.Condition<string>): Promise<BundleSums[]> {
    const sums = {
      rows: { $sum: 1 },
      jobs: { $sum: '$jobs' },
      ended: { $sum: '$ended' },
      done: { $sum: { $cond: ['$retention', '$ended', 0] } },
    };
    const sizes = { lane: 1, retention: 1, jobs: JOBS_IN_ROW, ended: ENDED_IN_ROW };
    const pipeline = [{ $match: { lane, ...BUNDLES } }, { $project: sizes }, { $group: { _id: '$lane', ...sums } }];
    return this.table.bundles.aggregate<BundleSums>(pipeline, BY_BUNDLE).toArray();
  }

  /** The jobs of these bundles that were done within `span`, less `ownRow` for each bundle whose own `at` is in it. */
  private async countEndings(filter: mongo.Document, span: { $gte: Date; $lt: Date }, ownRow: number): Promise<number> {
    const ifWithin = (time: string, count: unknown): object => ({
      $cond: [{ $and: [{ $gte: [time, span.$gte] }, { $lt: [time, span.$lt] }] }, count, 0],
    });
    const members = { $cond: [{ $isArray: '$$this.members' }, { $size: '$$this.members' }, '$size'] };
    const ended = {
      $sum: {
        $map: { input: { $cond: [{ $isArray: '$endings' }, '$endings', []] }, in: ifWithin('$$this.at', members) },
      },
    };
    const pipeline = [
      { $match: { ...filter, ...BUNDLES, retention: { $gt: 0 }, added: { $lt: span.$lt } } },
      { $group: { _id: null, jobs: { $sum: { $subtract: [ended, ifWithin('$at', ownRow)] } } } },
    ];
    const [total] = await this.table.bundles.aggregate<{ jobs: number }>(pipeline, BY_BUNDLE).toArray();
    return total?.jobs ?? 0;
  }
}
