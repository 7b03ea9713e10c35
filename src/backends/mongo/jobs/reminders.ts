import { randomUUID } from 'node:crypto';
import type { mongo } from 'mongoose';
import { reminderLaneOf } from './job-row.js';
import { BY_ID, BY_LANE, type JobTable } from './job-table.js';
import { isRefusal } from './refusals.js';

/** Its writer is nearly always done with it by then. */
const OVERDUE_AFTER = 1000;

/** Until then the write that it was left for may still arrive. */
const ABANDONED_AFTER = 60_000;

const ALL_REMINDER_LANES = { $gte: reminderLaneOf('').slice(0, -1), $lt: reminderLaneOf('\u{10ffff}') };

/** The write that follows waits for a majority, and the log keeps their order. */
const PRIMARY_ONLY = { writeConcern: { w: 1 } } as const;

/** No job, though it lies among them, where each repair sees it at no cost. */
interface ReminderRow {
  _id: string;
  lane: string;
  rank: 0;
  at: Date;
  lines: string[];
}

/** Notes of the lines whose holders a process is about to end. One serves a whole batch. */
export class Reminders {
  constructor(private readonly table: JobTable) {}

  /** Resolves to its id. */
  async leave(queue: string, lines: string[]): Promise<string> {
    const lane = reminderLaneOf(queue);
    const row: ReminderRow = { _id: lane + randomUUID(), lane, rank: 0, at: new Date(this.table.clock.now()), lines };
    await this.rows.insertOne(row, PRIMARY_ONLY).catch((error: unknown) => {
      // The walk over all lines still finds them, only later.
      if (!isRefusal(error)) throw error;
    });
    return row._id;
  }

  async drop(ids: readonly string[]): Promise<void> {
    if (ids.length > 0) await this.rows.deleteMany({ _id: { $in: ids } }, { ...BY_ID, ...PRIMARY_ONLY });
  }

  /** Of one queue, or of all. */
  async overdue(queue?: string): Promise<{ _id: string; lines: string[]; isAbandoned: boolean }[]> {
    const now = this.table.clock.now();
    const lane = queue === undefined ? ALL_REMINDER_LANES : reminderLaneOf(queue);
    const rows = await this.rows
      .find({ lane, rank: 0, at: { $lte: new Date(now - OVERDUE_AFTER) } }, BY_LANE)
      .toArray();
    return rows.map(({ _id, at, lines }) => ({ _id, lines: [lines].flat(), isAbandoned: now - +at > ABANDONED_AFTER }));
  }

  private get rows(): mongo.Collection<ReminderRow> {
    return this.table.rows as unknown as mongo.Collection<ReminderRow>;
  }
}
