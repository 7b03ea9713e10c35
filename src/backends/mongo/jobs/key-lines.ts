import type { mongo } from 'mongoose';
import { groupBy } from '../../../foundation/group-by.js';
import { type DamagedRows, isPlaceInLine } from './damaged-rows.js';
import { claimable, isJobLane, type JobRow, laneOf, LEASE_LAPSED, parseLane, queueOf } from './job-row.js';
import { BY_ID, BY_LANE, type JobTable, LANE_ORDER } from './job-table.js';
import { type Head, LineHeads } from './line-heads.js';
import { isKeyRace } from './refusals.js';
import { Reminders } from './reminders.js';
import { isText, lineOf } from './row-flaws.js';

const ARRIVALS_PER_SURVEY = 1000;
const BLOCKED_PER_REPAIR = 100;

export const LEAVE_LINE = { line: '', seq: '' } as const;

/** For a filter: the row does not keep a key for a handler that may still be running. */
export const KEEPS_NO_KEY = { $or: [{ line: { $exists: false } }, LEASE_LAPSED] };

/**
 * `working`   holds the key, to run
 * `stopping`  was cancelled while it ran, and holds the key until its handler ends; `blocked` if retried since
 * `next`      is first in a line that has no holder
 */
function roleOf({ lane, seq }: Head): 'working' | 'stopping' | 'next' | 'damaged' {
  if (!isJobLane(lane) || !isPlaceInLine(seq)) return 'damaged';
  const { stage } = parseLane(lane);
  if (stage === 'done' || stage === 'dead') return 'damaged';
  if (stage === 'cancelled' || (stage === 'blocked' && seq === 0)) return seq === 0 ? 'stopping' : 'damaged';
  return stage === 'arrived' || stage === 'blocked' ? 'next' : 'working';
}

interface Advance {
  readonly hasMoved: boolean;
  /** Some of the keys are kept by cancelled jobs. */
  readonly isPending: boolean;
}

/**
 * Keeps the jobs of one key in order. They wait as `blocked`, where no claim looks, until the first is made the key's
 * holder. A line is advanced by whoever ends its holder, and by the survey that sees a new job `arrived`. In case a
 * process dies between two steps, each repair looks at a page of lines. Where one page does not hold them all, whoever
 * ends a holder first leaves a reminder.
 */
export class KeyLines {
  private readonly heads: LineHeads;
  private readonly reminders: Reminders;

  constructor(
    private readonly table: JobTable,
    private readonly damaged: DamagedRows,
  ) {
    this.heads = new LineHeads(table);
    this.reminders = new Reminders(table);
  }

  /** Runs a write that may end the holders of these lines, and passes their keys on. */
  async passOn<T>(lines: readonly string[], end: () => Promise<T>): Promise<T> {
    if (lines.length === 0) return end();
    const reminders: string[] = [];
    for (const [queue, ofQueue] of groupBy(new Set(lines), queueOf)) {
      if (await this.heads.areMany(queue)) reminders.push(await this.reminders.leave(queue, ofQueue));
    }
    const result = await end();
    if (!(await this.advance(lines)).isPending) await this.reminders.drop(reminders);
    return result;
  }

  async advance(lines: Iterable<string>): Promise<Advance> {
    return this.advanceFrom(await this.heads.of([...new Set(lines)].filter(isText)));
  }

  /** Resolves to whether it left some for the next survey. */
  async admitArrivals(queue: string): Promise<boolean> {
    const lane = laneOf('arrived', queue);
    const arrivals = await this.firstInLane(lane, ARRIVALS_PER_SURVEY);
    await this.advance(arrivals.map((row) => row.line!));
    // Last, so that after a crash they are still there to be seen.
    const filter = { _id: { $in: arrivals.map((row) => row._id) }, lane };
    await this.damaged.updateMany(filter, { $set: { lane: laneOf('blocked', queue) } }, BY_ID);
    return arrivals.length === ARRIVALS_PER_SURVEY;
  }

  /** Resolves to whether a key changed hands. */
  async repair(queue: string): Promise<boolean> {
    const page = await this.heads.nextPage(queue);
    // They have waited longest, as a job does whose holder ended with no reminder.
    const oldest = await this.firstInLane(laneOf('blocked', queue), BLOCKED_PER_REPAIR);
    const seen = new Set(page.map((head) => head._id));
    const others = await this.heads.of(oldest.flatMap(({ line }) => (isText(line) && !seen.has(line) ? line : [])));
    return (await this.advanceFrom([...page, ...others])).hasMoved;
  }

  /** Finishes what others left half done, in one queue or in all. Resolves to whether a key changed hands. */
  async followReminders(queue?: string): Promise<boolean> {
    let hasMoved = false;
    for (const { _id, lines, isAbandoned } of await this.reminders.overdue(queue)) {
      const advance = await this.advance(lines);
      if (isAbandoned && !advance.isPending) await this.reminders.drop([_id]);
      hasMoved ||= advance.hasMoved;
    }
    return hasMoved;
  }

  /** Makes the stopping holders that match give up their key. Their lines must be advanced afterwards. */
  async letGo(queue: string, filter: mongo.Filter<JobRow>): Promise<boolean> {
    const blocked = laneOf('blocked', queue);
    const ifRetried = (then: string, otherwise = '$$REMOVE'): object => ({
      $cond: [{ $eq: ['$lane', blocked] }, then, otherwise],
    });
    const fields = { line: ifRetried('$line'), seq: ifRetried('$nextSeq'), token: ifRetried('$$REMOVE', '$token') };
    const stopping = { ...filter, lane: { $in: [laneOf('cancelled', queue), blocked] }, seq: 0 as const };
    return (await this.damaged.updateMany(stopping, [{ $set: fields }, { $unset: 'nextSeq' }], BY_ID)) !== 0;
  }

  /** It sets aside those that are not in their key's line, where nothing would ever find them. */
  private async firstInLane(lane: string, limit: number): Promise<Pick<JobRow, '_id' | 'line'>[]> {
    const filter = { lane, _id: { $nin: this.damaged.skipped } };
    const rows = await this.table.pick(filter, ['line', 'key'], { ...BY_LANE, sort: LANE_ORDER, limit });
    await this.damaged.setAside(rows.filter((row) => row.line === undefined || row.line !== lineOf(row)));
    return rows;
  }

  private async advanceFrom(heads: readonly Head[]): Promise<Advance> {
    const roles = groupBy(heads, roleOf);
    const byQueue = (role: 'next' | 'stopping'): Map<string, Head[]> =>
      groupBy(roles.get(role) ?? [], (head) => parseLane(head.lane).queue);
    let hasMoved = await this.damaged.setAside((roles.get('damaged') ?? []).map(({ id }) => ({ _id: id })));
    for (const [queue, next] of byQueue('next')) await this.promote(queue, next);
    let isPending = false;
    for (const [queue, stopping] of byQueue('stopping')) {
      const ids = stopping.map(({ id }) => id).filter((id) => !this.damaged.skipped.includes(id));
      const wereAbandoned = await this.letGo(queue, { _id: { $in: ids }, ...LEASE_LAPSED });
      const after = wereAbandoned ? await this.advance(stopping.map((head) => head._id)) : undefined;
      hasMoved ||= wereAbandoned;
      isPending ||= after?.isPending ?? true;
    }
    return { hasMoved: hasMoved || roles.has('next'), isPending };
  }

  private async promote(queue: string, heads: readonly Head[]): Promise<void> {
    const filter: mongo.Filter<JobRow> = {
      _id: { $in: heads.map((head) => head.id) },
      // Since it was read, it may have run, been cancelled and been retried.
      $or: [{ lane: laneOf('arrived', queue) }, { lane: laneOf('blocked', queue), seq: { $ne: 0 } }],
    };
    // A job that was due when it was made is due, whatever this process's estimate of the clock says.
    const isDue = { $lte: ['$at', { $max: ['$created', new Date(this.table.clock.now())] }] };
    const { lane, rank } = claimable(queue);
    const holder = {
      seq: { $literal: 0 },
      lane: { $cond: [isDue, lane, laneOf('delayed', queue)] },
      rank: { $cond: [isDue, rank, 0] },
    };
    try {
      const promoted = await this.damaged.updateMany(filter, [{ $set: holder }], BY_ID);
      if (promoted !== 0) this.table.wakeUps.tellAll({ kind: 'pending', queue });
    } catch (error) {
      if (!isKeyRace(error)) throw error;
      // A rival gave one of these keys to another job, and that stopped our update part-way.
      this.table.wakeUps.tellAll({ kind: 'pending', queue });
      await this.advance(heads.map((head) => head._id));
    }
  }
}
