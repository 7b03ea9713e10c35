import type { mongo } from 'mongoose';
import { groupBy } from '../../../foundation/group-by.js';
import type { JobPage, JobRef, JobState, QueueCounts, StoredJob } from '../../contract/job-store.js';
import {
  allLanes,
  isFence,
  type JobRow,
  laneOf,
  lanesOf,
  parseLane,
  type Stage,
  STAGES_OF,
  stateOf,
  toStoredJob,
  within,
} from './job-row.js';
import { BY_LANE, type JobTable, LANE_ORDER } from './job-table.js';

/** Bounds every `rank`, so that the index can skip from one rank to the next within a range of `at`. */
const ANY_RANK = { $gte: -Infinity };

export class JobReads {
  constructor(private readonly table: JobTable) {}

  async get(jobs: readonly JobRef[]): Promise<(StoredJob | undefined)[]> {
    const ids = jobs.map(({ queue, id }) => within(queue, id));
    const rows = await this.table.rows.find({ _id: { $in: ids } }, { batchSize: ids.length + 1 }).toArray();
    const byId = new Map(rows.map((row) => [row._id, row]));
    return ids.map((id, index) => byId.get(id) && toStoredJob(byId.get(id)!, jobs[index]!.queue));
  }

  async queueNames(states: readonly JobState[]): Promise<string[]> {
    const lanes = await this.occupiedLanes();
    return [...new Set(lanes.filter(({ stage }) => states.includes(stateOf(stage))).map(({ queue }) => queue))];
  }

  countWaiting(queue: string): Promise<number> {
    return this.count({ lane: { $in: lanesOf(['waiting'], queue) } });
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
    const count = (stage: Stage): Promise<number> => this.count({ lane: allLanes(stage), rank: ANY_RANK, at });
    const [done, dead] = await Promise.all([count('done'), count('dead')]);
    return { done, dead };
  }

  async list({ queue, state, offset, limit }: JobPage): Promise<StoredJob[]> {
    const { rows } = this.table;
    const options = { ...BY_LANE, skip: offset, limit, batchSize: limit + 1, singleBatch: true };
    if (state !== 'waiting' && state !== 'running') {
      const lane = laneOf(state, queue);
      const filter = { lane, rank: { $in: await rows.distinct('rank', { lane }) } };
      return (await rows.find(filter, { ...options, sort: { at: -1 } }).toArray()).map((row) =>
        toStoredJob(row, queue),
      );
    }
    const page: StoredJob[] = [];
    for (const stage of STAGES_OF[state]) {
      const lane = laneOf(stage, queue);
      const size = await this.count({ lane }, options.skip + options.limit);
      const wanted = Math.max(0, size - options.skip);
      const found = wanted > 0 ? await rows.find({ lane }, { ...options, sort: LANE_ORDER }).toArray() : [];
      page.push(...found.map((row) => toStoredJob(row, queue)));
      options.skip = Math.max(0, options.skip - size);
      options.limit -= found.length;
      if (options.limit <= 0 || found.length < wanted) break;
    }
    return page;
  }

  private async occupiedLanes(): Promise<{ stage: Stage; queue: string }[]> {
    return (await this.table.rows.distinct('lane')).filter((lane) => !isFence(lane)).map(parseLane);
  }

  private async countsOf(queue: string, stages: readonly Stage[]): Promise<QueueCounts> {
    const now = new Date(this.table.clock.now());
    const counts = { waiting: 0, running: 0, done: 0, dead: 0, cancelled: 0, delayed: 0 };
    const sizes = await Promise.all(stages.map((stage) => this.count({ lane: laneOf(stage, queue) })));
    stages.forEach((stage, index) => (counts[stateOf(stage)] += sizes[index]!));
    if (counts.waiting === 0) return { queue, ...counts, oldestDueAt: undefined };

    const lane = { $in: (['ready', 'suspect', 'delayed', 'arrived'] as const).map((stage) => laneOf(stage, queue)) };
    const pipeline = [
      { $match: { lane, rank: ANY_RANK, at: { $lte: now } } },
      { $group: { _id: null, at: { $min: '$at' } } },
    ];
    const [oldest] = await this.table.rows.aggregate<{ at: Date }>(pipeline, BY_LANE).toArray();
    counts.delayed = await this.count({ lane, rank: ANY_RANK, at: { $gt: now } });
    return { queue, ...counts, oldestDueAt: oldest?.at.getTime() };
  }

  private count(filter: mongo.Filter<JobRow>, limit?: number): Promise<number> {
    return this.table.rows.countDocuments(filter, limit === undefined ? BY_LANE : { ...BY_LANE, limit });
  }
}
