import type { mongo } from 'mongoose';
import { allWithin, type JobRow } from './job-row.js';
import type { JobTable } from './job-table.js';

const LINES_PER_PAGE = 500;

/** How long we go by what we last saw of the number of a queue's lines. */
const KNOWN_FOR = 5000;

/** The holder of a line, or else its first job. */
export interface Head extends Pick<JobRow, 'lane' | 'seq'> {
  /** The line. */
  _id: string;
  id: string;
}

/** Reads the heads of lines. The server reads one index entry for each. */
export class LineHeads {
  private readonly pagedUpTo = new Map<string, string>();
  /** The oldest first. */
  private readonly sizes = new Map<string, { areMany: boolean; seenAt: number }>();

  constructor(private readonly table: JobTable) {}

  async of(lines: readonly string[]): Promise<Head[]> {
    return lines.length > 0 ? this.read({ $in: lines }) : [];
  }

  /** Each call goes on where the last one ended, round and round the queue's lines. */
  async nextPage(queue: string): Promise<Head[]> {
    const { $gte, $lt } = allWithin(queue);
    const $gt = this.pagedUpTo.get(queue) ?? $gte;
    const sample = await this.read({ $gt, $lt }, LINES_PER_PAGE);
    const isLast = sample.length < LINES_PER_PAGE;
    this.note(queue, !isLast || $gt !== $gte);
    if (isLast) {
      this.pagedUpTo.delete(queue);
      return sample;
    }
    // Groups come in no promised order. So the sample only gives the page an end, and all up to that end is read.
    const $lte = String(sample.at(-1)!._id);
    this.pagedUpTo.set(queue, $lte);
    return this.read({ $gt, $lte });
  }

  /** Whether the queue's lines fill a page. */
  async areMany(queue: string): Promise<boolean> {
    const known = this.sizes.get(queue);
    if (known && performance.now() - known.seenAt < KNOWN_FOR) return known.areMany;
    const areMany = (await this.read(allWithin(queue), LINES_PER_PAGE)).length === LINES_PER_PAGE;
    this.note(queue, areMany);
    return areMany;
  }

  private note(queue: string, areMany: boolean): void {
    const now = performance.now();
    for (const [name, { seenAt }] of this.sizes) {
      if (now - seenAt < KNOWN_FOR) break;
      this.sizes.delete(name);
    }
    this.sizes.delete(queue);
    this.sizes.set(queue, { areMany, seenAt: now });
  }

  private read(line: mongo.Condition<string>, limit?: number): Promise<Head[]> {
    const pipeline = [
      { $match: { line } },
      { $sort: { line: 1, seq: 1 } },
      { $group: { _id: '$line', id: { $first: '$_id' }, lane: { $first: '$lane' }, seq: { $first: '$seq' } } },
      ...(limit ? [{ $limit: limit }] : []),
    ];
    return this.table.rows.aggregate<Head>(pipeline, { batchSize: 10_000 }).toArray();
  }
}
