import type { mongo } from 'mongoose';
import type { JobPage, JobRef, JobState, StoredJob } from '../../contract/job-store.js';
import { contentsOf } from './bundle-contents.js';
import { type BundleRow, BUNDLES, ENDED_IN_ROW, holding, isBundle, JOBS_IN_ROW, type StoredRow } from './bundle-row.js';
import { hasLapsed, isJobLane, type JobRow, laneOf, STAGES_OF, toStoredJob, within } from './job-row.js';
import { BY_BUNDLE, BY_LANE, type JobTable, LANE_ORDER } from './job-table.js';
import { mended } from './row-flaws.js';

/** A run of rows that holds a part of a state's jobs. */
interface Section {
  readonly filter: mongo.Document & { lane: string };
  readonly order: Pick<mongo.FindOptions, 'sort' | 'hint'>;
}

/** The rows of a section that hold a page. `rest` is what is left of the offset after the skipped ones. */
interface Span {
  skip: number;
  take: number;
  rest: number;
}

type Sizes = Pick<BundleRow, 'retention'> & { isBundle: boolean; size: number; ended: number };

const ANY_BUNDLE = { ...BY_BUNDLE, projection: { _id: 1 } } as const;

export class JobReads {
  constructor(private readonly table: JobTable) {}

  async get(jobs: readonly JobRef[]): Promise<(StoredJob | undefined)[]> {
    const byId = await this.rowsById(jobs);
    return jobs.map(({ queue, id }) => {
      const row = byId.get(within(queue, id));
      return row && shown(row, queue, this.table.clock.now());
    });
  }

  async list({ queue, state, offset, limit }: JobPage): Promise<StoredJob[]> {
    const page: StoredJob[] = [];
    let toSkip = offset;
    for (const { filter, order } of await this.sectionsOf(queue, state)) {
      const hasBundles = await this.table.bundles.findOne({ lane: filter.lane, ...BUNDLES }, ANY_BUNDLE);
      const { skip, take, rest } = await (hasBundles
        ? this.locateAmongBundles({ filter, order }, state, toSkip, limit - page.length)
        : this.locate(filter, toSkip, limit - page.length));
      toSkip = take > 0 ? 0 : rest;
      if (take === 0) continue;
      const options = { ...order, skip, limit: take, batchSize: take + 1, singleBatch: true };
      const rows = await this.table.rows.find<StoredRow>(filter, options).toArray();
      const now = this.table.clock.now();
      page.push(...rows.flatMap((row) => jobsOf(row, queue, state, now)).slice(rest, rest + limit - page.length));
      if (page.length >= limit || rows.length < take) break;
    }
    return page;
  }

  /** It may hold other jobs too. */
  private async rowsById(jobs: readonly JobRef[]): Promise<Map<string, JobRow>> {
    const byId = new Map<string, JobRow>();
    const missing = (): JobRef[] => jobs.filter(({ queue, id }) => !byId.has(within(queue, id)));
    const readRows = async (): Promise<void> => {
      const ids = missing().map(({ queue, id }) => within(queue, id));
      if (ids.length === 0) return;
      const rows = await this.table.rows.find({ _id: { $in: ids } }, { batchSize: ids.length + 1 }).toArray();
      for (const row of rows) byId.set(row._id, row);
    };
    await readRows();
    const filter = holding(missing());
    if (!filter) return byId;
    for (const row of contentsOf(await this.table.readBundles(filter))) {
      if (!byId.has(row._id)) byId.set(row._id, row);
    }
    // A bundle may have been unpacked between the two reads.
    await readRows();
    return byId;
  }

  private async sectionsOf(queue: string, state: JobState): Promise<Section[]> {
    if (state === 'waiting' || state === 'running') {
      const order = { ...BY_LANE, sort: LANE_ORDER };
      return STAGES_OF[state].map((stage) => ({ filter: { lane: laneOf(stage, queue) }, order }));
    }
    const lane = laneOf(state, queue);
    const filter = { lane, rank: { $in: await this.table.ranksIn(lane) } };
    const finished: Section = { filter, order: { ...BY_LANE, sort: { at: -1 } } };
    const partlyDone: Section = { filter: { lane: laneOf('running', queue), ...BUNDLES }, order: BY_BUNDLE };
    return state === 'done' ? [partlyDone, finished] : [finished];
  }

  private async locate(filter: mongo.Document, offset: number, limit: number): Promise<Span> {
    const rows = await this.table.rows.countDocuments(filter, { ...BY_LANE, limit: offset + limit });
    return { skip: offset, take: Math.max(0, rows - offset), rest: Math.max(0, offset - rows) };
  }

  private async locateAmongBundles(
    { filter, order }: Section,
    state: JobState,
    offset: number,
    limit: number,
  ): Promise<Span> {
    const found = { skip: 0, take: 0, rest: offset };
    const projection = {
      _id: 0,
      isBundle: { $eq: [{ $type: '$ids' }, 'string'] },
      size: JOBS_IN_ROW,
      ended: ENDED_IN_ROW,
      retention: 1,
    };
    const batchSize = Math.min(offset + limit + 1, 10_000);
    let seen = 0;
    for await (const row of this.table.bundles.find<Sizes>(filter, { ...order, projection, batchSize })) {
      const { size, ended, retention } = row;
      const count = state === 'done' && row.isBundle ? (retention ? ended : 0) : size - ended;
      seen += count;
      if (seen > offset) found.take++;
      else Object.assign(found, { skip: found.skip + 1, rest: offset - seen });
      if (seen >= offset + limit) break;
    }
    return found;
  }
}

function shown(row: JobRow, queue: string, now: number): StoredJob {
  const job = toStoredJob(mended(row), queue, isJobLane(row.lane) ? undefined : 'dead');
  return job.state === 'running' && hasLapsed(row, now) ? { ...job, isLapsed: true } : job;
}

function jobsOf(row: StoredRow, queue: string, state: JobState, now: number): StoredJob[] {
  if (!isBundle(row)) return [shown(row, queue, now)];
  const jobs = contentsOf([row])
    .map((member) => shown(member, queue, now))
    .filter((job) => job.state === state);
  return state === 'done' ? jobs.reverse().sort((a, b) => b.finishedAt! - a.finishedAt!) : jobs;
}
