import { randomBytes } from 'node:crypto';
import mongoose, { type mongo } from 'mongoose';
import { type JobRef, type NewJob, NOT_YET } from '../../contract/job-store.js';
import type { Session } from '../../contract/transaction-handle.js';
import { codeOf, DUPLICATE_KEY, storageError } from '../storage-error.js';
import { earlierOf } from './bookmarks.js';
import { contentsOf } from './bundle-contents.js';
import { holding, isBundle, type StoredRow } from './bundle-row.js';
import { type JobRow, laneOf, parseLane, type Stage, within } from './job-row.js';
import { BY_ID, type JobTable } from './job-table.js';
import type { KeyLines } from './key-lines.js';
import { pack, toBundleRow } from './packing.js';
import { isBulkWriteError, isOutOfTime } from './refusals.js';

/** The server replaces an empty timestamp with the next tick of its own clock, which orders adds across processes. */
const SERVER_STAMP = new mongoose.mongo.Timestamp({ t: 0, i: 0 });

/** In a transaction this process cannot tell when the rows appear, so it too must hear of them from the stream. */
const WAKE_EVERYONE = '*';

/** What an insert's time limit allows for its own work, beyond the caller's patience. */
const MS_PER_ROW = 1;
const CHARS_PER_MS = 2000;

type Answer = boolean | Error;

/** Answers for each job whether it is the first with its id, or nothing if all are. */
function firstOfTheirIds(jobs: readonly NewJob[]): boolean[] | undefined {
  const seen = new Map<string, Set<string>>();
  const areFirst = jobs.map(({ queue, id }) => {
    const ids = seen.get(queue) ?? seen.set(queue, new Set()).get(queue)!;
    return ids.size < ids.add(id).size;
  });
  return areFirst.includes(false) ? areFirst : undefined;
}

function answerTo(error: unknown): Answer {
  if (error === NOT_YET) return NOT_YET;
  return error === undefined || (codeOf(error) === DUPLICATE_KEY ? false : storageError(error));
}

function stageOf(job: NewJob): Stage {
  if (job.claim) return 'running';
  if (job.key !== undefined) return 'blocked';
  return job.dueAt > job.createdAt ? 'delayed' : 'ready';
}

function toRow(job: NewJob): JobRow {
  const stage = stageOf(job);
  const row: JobRow = {
    _id: within(job.queue, job.id),
    lane: laneOf(stage, job.queue),
    rank: stage === 'blocked' || stage === 'delayed' ? 0 : 0 - job.priority,
    at: new Date(job.dueAt),
    created: new Date(job.createdAt),
    payload: job.payload,
  };
  if (job.extras !== undefined) row.extras = job.extras;
  if (job.priority !== 0) row.priority = job.priority;
  if (job.key !== undefined) Object.assign(row, { key: job.key, line: within(job.queue, job.key), seq: SERVER_STAMP });
  if (job.claim) Object.assign(row, { token: job.claim.token, lease: job.claim.lease, renewed: row.created });
  return row;
}

interface Prepared {
  readonly rows: StoredRow[];
  /** The jobs of each row. */
  readonly contents: NewJob[][];
  readonly wakers: StoredRow[];
}

/** Stores new jobs in one round trip. */
export class JobInserts {
  constructor(
    private readonly table: JobTable,
    private readonly lines: KeyLines,
  ) {}

  async add(jobs: readonly NewJob[], patience?: number): Promise<Answer[]> {
    // The `_id` index cannot see a repeat within a bundle.
    const areFirst = firstOfTheirIds(jobs);
    if (!areFirst) return this.addDistinct(jobs, patience);
    const distinct = jobs.filter((_, index) => areFirst[index]);
    const answers = await this.addDistinct(distinct, patience);
    const byId = new Map(distinct.map(({ queue, id }, index) => [within(queue, id), answers[index]!]));
    return jobs.map(({ queue, id }, index) => {
      const answer = byId.get(within(queue, id))!;
      return answer === true ? areFirst[index]! : answer;
    });
  }

  /** A duplicate key would abort the transaction, so ids are looked up first. A race for one is a write conflict. */
  async addInTransaction(jobs: readonly NewJob[], session: Session): Promise<boolean[]> {
    const doubtful = jobs.filter((job) => job.mayExist).map((job) => within(job.queue, job.id));
    const existing = doubtful.length > 0 ? await this.table.pick({ _id: { $in: doubtful } }, [], { session }) : [];
    const taken = new Set([...existing.map((row) => row._id), ...((await this.inBundles(jobs, session)) ?? [])]);
    const created = jobs.map((job) => taken.size < taken.add(within(job.queue, job.id)).size);
    const fresh = jobs.filter((_, index) => created[index]);
    // No bundles: a later add of this transaction, in the same millisecond, would overtake them.
    const { rows } = this.prepare(fresh, WAKE_EVERYONE, false);
    try {
      if (rows.length === 1) await this.table.rows.insertOne(rows[0] as JobRow, { session });
      else if (rows.length > 1) await this.table.rows.insertMany(rows as JobRow[], { session });
    } catch (error) {
      if (codeOf(error) === DUPLICATE_KEY) (error as mongo.MongoError).addErrorLabel('TransientTransactionError');
      throw error;
    }
    return created;
  }

  async withdraw(jobs: readonly JobRef[], session: Session): Promise<void> {
    const ids = jobs.map(({ queue, id }) => within(queue, id));
    await this.table.rows.deleteMany({ _id: { $in: ids } }, { session });
  }

  private async addDistinct(jobs: readonly NewJob[], patience: number | undefined): Promise<Answer[]> {
    const { wakeUps, format, clock } = this.table;
    const lookup = this.inBundles(jobs);
    const taken = lookup && (await lookup);
    const fresh = taken?.size ? jobs.filter(({ queue, id }) => !taken.has(within(queue, id))) : jobs;
    const mayWait = patience !== undefined && format.link.isReplicated && fresh.some((job) => job.mayExist);
    const mayPack = !mayWait && format.allowsBundles(clock.now());
    const { rows, contents, wakers } = this.prepare(fresh, wakeUps.origin, mayPack);

    const errors = await (mayWait ? this.insertWithin(patience, rows as JobRow[]) : this.insert(rows));
    // The rows that were to remind a survey, or to wake others, may be among those that were refused.
    if (errors.size > 0) await this.lines.advance(rows.flatMap((row) => row.line ?? []));
    for (const waker of wakers) {
      if (errors.size === 0) wakeUps.inserted(waker);
      else if (errors.size < rows.length) wakeUps.tellAll({ kind: 'pending', queue: parseLane(waker.lane).queue });
    }
    if (errors.size === 0 && fresh === jobs) return jobs.map(() => true);
    const answers = new Map<NewJob, Answer>();
    for (const [index, content] of contents.entries()) {
      const answer = answerTo(errors.get(index));
      // Another bundle begins with the same job. That says nothing of the rest.
      const isInDoubt = answer === false && isBundle(rows[index]!);
      const each = isInDoubt ? await this.add(content.map((job) => ({ ...job, mayExist: true }))) : undefined;
      content.forEach((job, at) => answers.set(job, each?.[at] ?? answer));
    }
    return jobs.map((job) => answers.get(job) ?? false);
  }

  /** The `_id` index cannot refuse a chosen id that repeats one in a bundle. Answers nothing if no id could. */
  private inBundles(jobs: readonly NewJob[], session?: Session): Promise<Set<string>> | undefined {
    const filter = holding(jobs.filter((job) => job.mayExist));
    const found = filter && this.table.readBundles(filter, { session });
    return found?.then((bundles) => new Set(contentsOf(bundles).map((row) => row._id)));
  }

  /** Marks the last row of each key as `arrived`, and of each lane as the one that wakes others. */
  private prepare(jobs: readonly NewJob[], wake: string, mayPack: boolean): Prepared {
    const { bundled, single } = mayPack ? pack(jobs) : { bundled: [], single: jobs };
    const rows: StoredRow[] = [...single.map(toRow), ...bundled.map(toBundleRow)];
    const lines = new Set<string>();
    const wakers = new Map<string, StoredRow>();
    for (let index = rows.length - 1; index >= 0; index--) {
      const row = rows[index]!;
      if (row.token !== undefined) continue;
      if (row.line !== undefined) {
        if (lines.has(row.line)) continue;
        lines.add(row.line);
        row.lane = laneOf('arrived', single[index]!.queue);
      }
      const waker = wakers.get(row.lane);
      if (!waker) wakers.set(row.lane, Object.assign(row, { wake }));
      else if (earlierOf(row, waker.front ?? waker) === row) waker.front = { rank: row.rank, at: row.at };
    }
    return { rows, contents: [...single.map((job) => [job]), ...bundled], wakers: [...wakers.values()] };
  }

  /** An insert waits at the first id that an open transaction holds, so the server is told to end it in time. */
  private async insertWithin(patience: number, rows: JobRow[]): Promise<Map<number, unknown>> {
    const insert = randomBytes(9).toString('base64url');
    let maxTimeMS = patience;
    for (const row of rows) {
      row.insert = insert;
      maxTimeMS += MS_PER_ROW + row.payload.length / CHARS_PER_MS;
    }
    try {
      return await this.insert(rows, { maxTimeMS: Math.ceil(maxTimeMS) });
    } catch (error) {
      if (!isOutOfTime(error)) throw error;
    }
    // A write that changes nothing still waits until all before it is durable.
    await this.table.rows.deleteOne({ _id: { $in: [] } });
    const stored = await this.table.pick({ _id: { $in: rows.map((row) => row._id) }, insert }, [], BY_ID);
    const ours = new Set(stored.map((row) => row._id));
    return new Map(rows.flatMap((row, index) => (ours.has(row._id) ? [] : [[index, NOT_YET]])));
  }

  /** Resolves to the errors of single rows, by index. */
  private async insert(rows: StoredRow[], options?: mongo.BulkWriteOptions): Promise<Map<number, unknown>> {
    try {
      if (rows.length === 1) await this.table.rows.insertOne(rows[0] as JobRow, options);
      else if (rows.length > 1) await this.table.rows.insertMany(rows as JobRow[], { ...options, ordered: false });
      return new Map();
    } catch (error) {
      if (rows.length === 1 && codeOf(error) === DUPLICATE_KEY) return new Map([[0, error]]);
      if (!isBulkWriteError(error) || isOutOfTime(error)) throw error;
      const writeErrors = [error.writeErrors].flat() as mongo.WriteError[];
      const isAccountedFor = error.result.insertedCount + writeErrors.length === rows.length;
      if (writeErrors.length === 0 || !isAccountedFor || error.result.getWriteConcernError()) throw error;
      return new Map(
        writeErrors.map(({ index, code, errmsg }) => [index, { name: error.name, code, message: errmsg }]),
      );
    }
  }
}
