import type { mongo } from 'mongoose';
import { groupBy } from '../../../foundation/group-by.js';
import type { ClaimedRef, Outcome, Settlement } from '../../contract/job-store.js';
import type { DamagedRows } from './damaged-rows.js';
import type { HeldBundles } from './held-bundles.js';
import { claimable, isJobLane, type JobRow, laneOf, parseLane, within } from './job-row.js';
import { BY_ID, type JobTable } from './job-table.js';
import { type KeyLines, LEAVE_LINE } from './key-lines.js';
import { findRefused } from './refusals.js';
import type { Unpacker } from './unpacker.js';

type Write = mongo.AnyBulkWriteOperation<JobRow>;

/** By row id: why a job is still in its bundle. */
type Stuck = ReadonlyMap<string, Error>;

/** Given this, a call waits for no job that a rival holds: it names the job here, and answers false for it. */
type OnHeld<Job> = (job: Job, error: Error) => void;

/** Workers of format 2 never look at the reserved lane. While some may run, a reserved job is delayed by this instead. */
const PASSED_OVER_FOR = 500;

/** Where a job is, still under its token, that was cancelled while it ran, and perhaps retried since. */
const STOPPED = ['cancelled', 'blocked'];

function idOf(job: ClaimedRef): string {
  return within(job.queue, job.id);
}

function isReported<Job extends ClaimedRef>(job: Job, stuck?: Stuck, onHeld?: OnHeld<Job>): boolean {
  const error = stuck?.get(idOf(job));
  if (error) onHeld?.(job, error);
  return error !== undefined;
}

/** All of `jobs` come from one claim. */
function heldBy(jobs: readonly ClaimedRef[]): mongo.Filter<JobRow> {
  const { queue, token } = jobs[0]!;
  return { _id: jobs.length === 1 ? idOf(jobs[0]!) : { $in: jobs.map(idOf) }, lane: laneOf('running', queue), token };
}

/** Settlements of one claim share a write if this is the same for them. */
function likenessOf({ outcome }: Settlement): unknown {
  if (outcome.kind === 'release') return outcome.reservedFor === undefined ? 'release' : `for ${outcome.reservedFor}`;
  if (outcome.kind !== 'done') return outcome;
  return outcome.result === undefined ? outcome.retention : `${outcome.retention} ${outcome.result}`;
}

function leavesNoRow(outcome: Outcome): boolean {
  return outcome.kind === 'done' && outcome.retention === 0;
}

/** The writes that need a claim's token. The token stays on a settled row, so a repeated settlement is recognised. */
export class JobLeases {
  constructor(
    private readonly table: JobTable,
    private readonly lines: KeyLines,
    private readonly unpacker: Unpacker,
    private readonly held: HeldBundles,
    private readonly damaged: DamagedRows,
  ) {}

  async renew(jobs: readonly ClaimedRef[], onHeld?: OnHeld<ClaimedRef>): Promise<boolean[]> {
    const update = { $currentDate: { renewed: true } } as const;
    const renewsAll = async (): Promise<boolean> => {
      let renewed = 0;
      // A job whose renewal is refused is left to lapse.
      await findRefused(jobs, async (some) => {
        const claims = [...groupBy(some, (job) => job.token).values()];
        renewed += await this.write(claims.map((held) => ({ updateMany: { filter: heldBy(held), update, ...BY_ID } })));
      });
      return renewed === jobs.length;
    };
    if (await renewsAll()) return jobs.map(() => true);
    // This also ends a bundle that a slow job holds up, so that the retention of its other jobs can run out.
    const stuck = await this.unpack(jobs, Boolean(onHeld));
    if (stuck && (await renewsAll())) return jobs.map(() => true);
    const stages = await this.stagesUnderToken(jobs);
    return jobs.map((job, index) => !isReported(job, stuck, onHeld) && stages[index] === 'running');
  }

  async setProgress(job: ClaimedRef, progress: string): Promise<boolean> {
    const write = async (): Promise<boolean> =>
      (await this.table.rows.updateOne(heldBy([job]), { $set: { progress } }, BY_ID)).matchedCount > 0;
    return (await write()) || ((await this.unpack([job])) !== undefined && write());
  }

  async settle(settlements: readonly Settlement[], onHeld?: OnHeld<Settlement>): Promise<boolean[]> {
    const others = await this.held.settle(settlements);
    if (others.length === 0) return settlements.map(() => true);
    const accepted = await this.settleRows(others, onHeld);
    if (others.length === settlements.length) return accepted;
    const refused = new Set(others.filter((_, index) => !accepted[index]));
    return settlements.map((settlement) => !refused.has(settlement));
  }

  /** Resolves to those that it left in stuck bundles, or to nothing if a write that missed them would miss again. */
  private async unpack(jobs: readonly ClaimedRef[], mayLeaveStuck = false): Promise<Stuck | undefined> {
    this.held.forget(jobs);
    if (mayLeaveStuck) return this.unpacker.tryToUnpackJobs(jobs);
    return (await this.unpacker.unpackJobs(jobs)) ? new Map() : undefined;
  }

  private async settleRows(settlements: readonly Settlement[], onHeld?: OnHeld<Settlement>): Promise<boolean[]> {
    const lines = settlements.flatMap(({ queue, key }) => (key === undefined ? [] : within(queue, key)));
    const accepted = await this.lines.passOn(lines, async () => {
      let applied = await this.apply(settlements);
      const stuck = applied < settlements.length ? await this.unpack(settlements, Boolean(onHeld)) : undefined;
      if (stuck) applied += await this.apply(settlements);
      if (applied === settlements.length) return settlements.map(() => true);
      const answers = await this.sortOut(settlements);
      return settlements.map((job, index) => !isReported(job, stuck, onHeld) && answers[index]!);
    });
    const waiting = settlements.filter(({ outcome }) => outcome.kind === 'release' || outcome.kind === 'retry');
    for (const queue of new Set(waiting.map((job) => job.queue)))
      this.table.wakeUps.tellAll({ kind: 'pending', queue });
    return accepted;
  }

  /** Resolves to how many it is known to have stored. A job whose outcome MongoDB refuses is set aside. */
  private async apply(settlements: readonly Settlement[]): Promise<number> {
    let applied = 0;
    const refused = await findRefused(settlements, async (some) => {
      const claims = [...groupBy(some, (settlement) => settlement.token).values()];
      const groups = claims.flatMap((held) => [...groupBy(held, likenessOf).values()]);
      applied += await this.write(groups.map((alike) => this.writeOf(alike)));
    });
    for (const [job, refusal] of refused) {
      // The driver refuses before it looks for a row, so the job may still be in a bundle.
      await this.unpack([job]);
      await this.damaged.setAsideRefused(heldBy([job]), `its outcome "${job.outcome.kind}"`, refusal);
    }
    return applied;
  }

  private writeOf(alike: readonly Settlement[]): Write {
    const { queue, outcome } = alike[0]!;
    const filter = heldBy(alike);
    if (leavesNoRow(outcome)) return { deleteMany: { filter, ...BY_ID } };
    const update = this.updateOf(queue, outcome, alike);
    return alike.length === 1
      ? { updateOne: { filter, update, ...BY_ID } }
      : { updateMany: { filter, update, ...BY_ID } };
  }

  private updateOf(queue: string, outcome: Outcome, alike: readonly Settlement[]): mongo.Document {
    const at = new Date(this.table.clock.now());
    const leaving = alike.some(({ key }) => key !== undefined) && { $unset: LEAVE_LINE };
    switch (outcome.kind) {
      case 'done':
        return {
          $set: { lane: laneOf('done', queue), rank: outcome.retention, at, result: outcome.result },
          ...leaving,
        };
      case 'dead':
        return {
          $set: { lane: laneOf('dead', queue), rank: 0, at, error: outcome.error },
          $inc: { failures: 1 },
          ...leaving,
        };
      case 'retry':
        return {
          $set: { lane: laneOf('delayed', queue), rank: 0, at: new Date(outcome.dueAt), error: outcome.error },
          $inc: { failures: 1 },
        };
      case 'release':
        if (outcome.reservedFor === undefined) return [{ $set: claimable(queue) }];
        return this.table.format.isUpgradePending(+at)
          ? { $set: { lane: laneOf('delayed', queue), rank: 0, at: new Date(+at + PASSED_OVER_FOR) } }
          : { $set: { lane: laneOf('reserved', queue), reservedFor: outcome.reservedFor } };
    }
  }

  /** Finds which settlements were refused. A job that was cancelled while it ran gives up its key now. */
  private async sortOut(settlements: readonly Settlement[]): Promise<boolean[]> {
    const stages = await this.stagesUnderToken(settlements);
    const stopped = settlements.filter(({ key }, index) => key !== undefined && STOPPED.includes(stages[index]!));
    for (const held of groupBy(stopped, (job) => job.token).values())
      await this.lines.letGo(held[0]!.queue, heldBy(held));
    return stages.map((stage, index) =>
      stage === 'gone' ? leavesNoRow(settlements[index]!.outcome) : !['taken', 'running', ...STOPPED].includes(stage),
    );
  }

  private async stagesUnderToken(jobs: readonly ClaimedRef[]): Promise<string[]> {
    const rows = await this.table.pick({ _id: { $in: jobs.map(idOf) } }, ['lane', 'token']);
    const byId = new Map(rows.map((row) => [row._id, row]));
    return jobs.map((job) => {
      const row = byId.get(idOf(job));
      if (!row) return 'gone';
      return row.token === job.token && isJobLane(row.lane) ? parseLane(row.lane).stage : 'taken';
    });
  }

  /** Resolves to the number of rows that the writes matched. */
  private async write(writes: Write[]): Promise<number> {
    if (writes.length === 0) return 0;
    const { matchedCount, deletedCount } = await this.table.rows.bulkWrite(writes, { ordered: false });
    return matchedCount + deletedCount;
  }
}
