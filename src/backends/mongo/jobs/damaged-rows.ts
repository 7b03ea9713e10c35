import type { mongo } from 'mongoose';
import { isTimestamp } from './bson-values.js';
import { isBundle, type StoredRow } from './bundle-row.js';
import { isJobLane, type JobRow, laneOf, parseLane, queueOf, stateOf } from './job-row.js';
import { asRead, BY_ID, type JobTable } from './job-table.js';
import { describeRefusal, despiteValidator, findRefused, isRefusal } from './refusals.js';
import { damageError, describeFlaws, flawsOf, isText, lineOf, LOST_PAYLOAD, mended } from './row-flaws.js';
import { SkipList } from './skip-list.js';
import type { Unpacker } from './unpacker.js';

/** A row that cannot even be set aside is passed over for this long. */
const IMMOVABLE_FOR = 60_000;

/** Rows may be megabytes long. */
const ROWS_PER_READ = 50;

type Hint = Pick<mongo.UpdateOptions, 'hint'>;

/** Runs a write that ends jobs, and passes on the keys of these lines. */
type PassOn = (lines: string[], end: () => Promise<unknown>) => Promise<unknown>;

export function isPlaceInLine(seq: unknown): boolean {
  return seq === 0 || isTimestamp(seq);
}

function hasFinished({ lane }: JobRow): boolean {
  return isJobLane(lane) && !['waiting', 'running'].includes(stateOf(parseLane(lane).stage));
}

/** Also those that depend on the row's lane. */
function allFlawsOf(row: JobRow): (keyof JobRow)[] {
  const flaws = new Set(flawsOf(row));
  const stage = isJobLane(row.lane) ? parseLane(row.lane).stage : undefined;
  if (!stage) flaws.add('lane');
  if (stage === 'delayed' && row.rank !== 0) flaws.add('rank');
  const mayHaveLine = !hasFinished(row) || (stage === 'cancelled' && row.line !== undefined);
  if (row.line !== (mayHaveLine ? lineOf(row) : undefined)) flaws.add('line');
  if ((stage === 'arrived' || stage === 'blocked') && row.line === undefined) flaws.add('line');
  if (row.line !== undefined && !isPlaceInLine(row.seq)) flaws.add('seq');
  return [...flaws];
}

/**
 * Takes rows that cannot be worked out of the way of all others. An unfinished job becomes dead, with the reason as
 * its error; a finished one keeps its state. Either is left well-formed, with what it held before in `damaged`.
 */
export class DamagedRows {
  private readonly immovable = new SkipList(IMMOVABLE_FOR);

  constructor(
    private readonly table: JobTable,
    private readonly unpacker: Unpacker,
    private readonly passOn: PassOn,
  ) {}

  /** The rows and bundles that are still in the way, and that a read must leave out. */
  get skipped(): string[] {
    return [...this.immovable.ids, ...this.unpacker.stuck];
  }

  /** Leaves alone those in which it finds no flaw, and unpacks bundles. Resolves to whether it moved any. */
  async setAside(suspects: readonly Pick<JobRow, '_id'>[]): Promise<boolean> {
    let hasMoved = false;
    for (let from = 0; from < suspects.length; from += ROWS_PER_READ) {
      const _id = { $in: suspects.slice(from, from + ROWS_PER_READ).map((row) => row._id), $nin: this.skipped };
      for (const row of await this.table.rows.find({ _id }, BY_ID).toArray()) {
        hasMoved = (await this.move(row)) || hasMoved;
      }
    }
    return hasMoved;
  }

  /** Sets aside the one row that matches, which MongoDB would not let us write to. */
  async setAsideRefused(filter: mongo.Filter<JobRow>, what: string, refusal: Error): Promise<void> {
    const row = await this.table.rows.findOne(filter, BY_ID);
    if (row) await this.move(row, describeRefusal(what, refusal));
  }

  /** An `updateMany` that no single row can stop. Resolves to how many it changed, or to nothing if one tried. */
  async updateMany(filter: mongo.Filter<JobRow>, update: mongo.Document, hint: Hint): Promise<number | undefined> {
    const { rows } = this.table;
    try {
      return (await rows.updateMany(filter, update, hint)).modifiedCount;
    } catch (error) {
      if (!isRefusal(error)) throw error;
    }
    const left = await this.table.pick({ $and: [filter, { _id: { $nin: this.skipped } }] }, [], hint);
    const only = (some: readonly Pick<JobRow, '_id'>[]): mongo.Filter<JobRow> => ({
      ...filter,
      _id: { $in: some.map((row) => row._id) },
    });
    for (const [row, refusal] of await findRefused(left, (some) => rows.updateMany(only(some), update, BY_ID))) {
      await this.setAsideRefused(only([row]), 'a write to its row', refusal);
    }
    return undefined;
  }

  private async move(row: StoredRow, reason?: string): Promise<boolean> {
    try {
      if (!isBundle(row) && !('ids' in row)) return await this.bury(row, reason);
      // By its size a bundle is known as one.
      const unsized = { _id: row._id, size: { $exists: false } };
      if (!isBundle<StoredRow>(row)) {
        await despiteValidator((options) => this.table.bundles.updateOne(unsized, { $set: { size: 0 } }, options));
      }
      return (await this.unpacker.tryToUnpack([row._id])).length === 0;
    } catch (error) {
      if (!isRefusal(error)) throw error;
      this.immovable.add(row._id);
      return false;
    }
  }

  private async bury(row: JobRow, reason: string | undefined): Promise<boolean> {
    const flaws = allFlawsOf(row);
    if (flaws.length === 0 && reason === undefined) return false;
    const { _id, lane, token } = row;
    const whole = mended(row);
    const fields: Partial<Record<keyof JobRow, unknown>> = {
      ...Object.fromEntries(flaws.flatMap((field) => (field === '_id' ? [] : [[field, whole[field]]]))),
      ...(flaws.length > 0 && { damaged: Object.fromEntries(flaws.map((field) => [field, row[field]])) }),
      line: undefined,
      seq: undefined,
    };
    if (!hasFinished(row)) {
      Object.assign(fields, {
        lane: laneOf('dead', isJobLane(lane) ? parseLane(lane).queue : queueOf(whole._id)),
        rank: 0,
        at: new Date(this.table.clock.now()),
        error: damageError(reason ?? describeFlaws('its row', flaws), whole.payload !== LOST_PAYLOAD),
        token: undefined,
      });
    }
    const dropped = Object.entries(fields).filter(([, value]) => value === undefined);
    const update = { $set: fields, $unset: Object.fromEntries(dropped.map(([field]) => [field, ''])) };
    const unchanged = { _id, lane: asRead(lane), token: asRead(token) };
    const write = (options: mongo.UpdateOptions): Promise<unknown> =>
      this.table.rows.updateOne(unchanged, update as mongo.Document, options);
    await this.passOn([row.line, lineOf(row)].filter(isText), () => despiteValidator(write));
    return true;
  }
}
