import type { mongo } from 'mongoose';
import { groupBy } from '../../../foundation/group-by.js';
import type { ClaimedRef, ClaimRequest, JobRef, Settlement } from '../../contract/job-store.js';
import { type BundleRow, type Ending, idsOf, NOT_LOOSE } from './bundle-row.js';
import { laneOf } from './job-row.js';
import { BY_ID, type JobTable } from './job-table.js';
import { isRefusal } from './refusals.js';

/** A longer result gets a row of its own, which keeps bundles small. */
const LONGEST_RESULT = 1000;

/** A bundle as it will be once our writes have arrived. */
interface Held extends Pick<BundleRow, '_id' | 'retention'> {
  readonly ids: readonly string[];
  readonly claim: HeldClaim;
  ended: number;
}

interface Member {
  readonly bundle: Held;
  readonly position: number;
}

interface HeldClaim extends Pick<ClaimRequest, 'queue' | 'token'> {
  readonly lapsesAt: number;
  /** By job id: those that are not settled yet. */
  readonly members: Map<string, Member>;
}

interface Draft {
  readonly members: number[];
  readonly results: (string | null)[];
  hasResults: boolean;
}

/** `bundles` are of one claim. By `ended`, a write that overtakes another, or follows a lost one, matches nothing. */
function asHeld(bundles: readonly Held[]): mongo.Filter<BundleRow> {
  const { claim, ended } = bundles[0]!;
  const _id = { $in: bundles.map((bundle) => bundle._id) };
  return {
    _id,
    lane: laneOf('running', claim.queue),
    token: claim.token,
    ended: ended || { $exists: false },
    ...NOT_LOOSE,
  };
}

/** All of its jobs end at once, and leave no result. Such bundles can share a write. */
function isPlain(bundle: Held, draft: Draft): boolean {
  return draft.members.length === bundle.ids.length && !draft.hasResults;
}

/**
 * Remembers the bundles that this process has claimed, so that it can complete or release jobs without unpacking them.
 * It is only a shortcut: whatever it has forgotten, or finds changed, is left to the writes on single rows.
 */
export class HeldBundles {
  private readonly claims = new Map<string, HeldClaim>();

  constructor(private readonly table: JobTable) {}

  /** `jobs` are all of the claim. Answers false, and holds nothing, if one of them is there twice. */
  hold({ queue, token, lease }: ClaimRequest, bundles: readonly BundleRow[], jobs: readonly JobRef[]): boolean {
    const now = performance.now();
    for (const claim of this.claims.values()) if (claim.lapsesAt < now) this.claims.delete(claim.token);
    const claim: HeldClaim = { queue, token, lapsesAt: now + lease, members: new Map() };
    for (const row of bundles) {
      const bundle: Held = { _id: row._id, ids: idsOf(row), claim, ended: 0 };
      bundle.ids.forEach((id, position) => claim.members.set(id, { bundle, position }));
    }
    // Where all jobs are bundled, the members have already been counted.
    if (claim.members.size < jobs.length && new Set(jobs.map(({ id }) => id)).size < jobs.length) return false;
    this.claims.set(token, claim);
    return true;
  }

  /** For jobs whose bundles are about to be unpacked. */
  forget(jobs: readonly ClaimedRef[]): void {
    for (const job of jobs) {
      const bundle = this.memberOf(job)?.bundle;
      if (bundle) this.drop(bundle.claim, bundle.ids);
    }
  }

  /** Resolves to the settlements that it may not have stored. */
  async settle(settlements: readonly Settlement[]): Promise<readonly Settlement[]> {
    if (this.claims.size === 0) return settlements;
    return this.complete(await this.handBack(settlements));
  }

  /** A bundle goes back whole if all of its jobs are released at once, as at a pause or a shutdown. */
  private async handBack(settlements: readonly Settlement[]): Promise<readonly Settlement[]> {
    const releases = settlements.filter(
      ({ outcome }) => outcome.kind === 'release' && outcome.reservedFor === undefined,
    );
    const whole = [...groupBy(releases, (job) => this.memberOf(job)?.bundle)].filter(
      (entry): entry is [Held, Settlement[]] => new Set(entry[1].map(({ id }) => id)).size === entry[0]?.ids.length,
    );
    if (whole.length === 0) return settlements;
    for (const [{ claim, ids }] of whole) this.drop(claim, ids);
    const byClaim = groupBy(
      whole.map(([bundle]) => bundle),
      ({ claim }) => claim,
    );
    const writes = [...byClaim].map(([{ queue }, bundles]) => ({
      updateMany: { filter: asHeld(bundles), update: { $set: { lane: laneOf('ready', queue) } }, ...BY_ID },
    }));
    const matchedCount = await this.write(writes);
    for (const { queue } of byClaim.keys()) this.table.wakeUps.tellAll({ kind: 'pending', queue });
    const stored = new Set(matchedCount === whole.length ? whole.flatMap(([, jobs]) => jobs) : []);
    return settlements.filter((settlement) => !stored.has(settlement));
  }

  private async complete(settlements: readonly Settlement[]): Promise<readonly Settlement[]> {
    const drafts = new Map<Held, Draft>();
    const others = settlements.filter((settlement) => !this.draft(settlement, drafts));
    if (drafts.size === 0) return settlements;
    const groups = groupBy(drafts.keys(), (bundle) =>
      isPlain(bundle, drafts.get(bundle)!) ? `${bundle.ids.length} ${bundle.retention} ${bundle.claim.token}` : bundle,
    );
    const writes = [...groups.values()].map((alike) => this.writeOf(alike, drafts.get(alike[0]!)!));
    if ((await this.write(writes)) === drafts.size) return others;
    for (const { claim, ids } of drafts.keys()) this.drop(claim, ids);
    return settlements;
  }

  /** Answers whether the job's bundle can hold this outcome. */
  private draft(settlement: Settlement, drafts: Map<Held, Draft>): boolean {
    const { id, outcome } = settlement;
    const member = this.memberOf(settlement);
    if (!member || outcome.kind !== 'done' || (outcome.result?.length ?? 0) > LONGEST_RESULT) return false;
    const { bundle, position } = member;
    if ((bundle.retention ??= outcome.retention) !== outcome.retention) return false;
    let draft = drafts.get(bundle);
    if (!draft) drafts.set(bundle, (draft = { members: [], results: [], hasResults: false }));
    draft.members.push(position);
    draft.results.push(outcome.result ?? null);
    draft.hasResults ||= outcome.result !== undefined;
    this.drop(bundle.claim, [id]);
    return true;
  }

  /** `bundles` are of one claim, and all have this draft. */
  private writeOf(bundles: readonly Held[], draft: Draft): mongo.AnyBulkWriteOperation<BundleRow> {
    const { ids, retention, claim, ended: before } = bundles[0]!;
    const filter = asHeld(bundles);
    const ended = before + draft.members.length;
    const isLast = ended === ids.length;
    const at = new Date(this.table.clock.now());
    const ending: Ending = isPlain(bundles[0]!, draft) ? { at } : { members: draft.members, at };
    if (draft.hasResults) ending.results = draft.results;
    for (const bundle of bundles) bundle.ended = ended;
    if (isLast && retention === 0) return { deleteMany: { filter, ...BY_ID } };
    const done = isLast && { lane: laneOf('done', claim.queue), rank: retention, at };
    const update = { $set: { ended, retention, ...done }, $push: { endings: ending } };
    return { updateMany: { filter, update, ...BY_ID } };
  }

  /** Resolves to the number of bundles that the writes are known to have matched. */
  private async write(writes: mongo.AnyBulkWriteOperation<BundleRow>[]): Promise<number> {
    try {
      const { matchedCount, deletedCount } = await this.table.bundles.bulkWrite(writes, { ordered: false });
      return matchedCount + deletedCount;
    } catch (error) {
      if (!isRefusal(error)) throw error;
      return 0;
    }
  }

  private memberOf({ queue, id, token }: ClaimedRef): Member | undefined {
    const claim = this.claims.get(token);
    return claim?.queue === queue ? claim.members.get(id) : undefined;
  }

  private drop(claim: HeldClaim, ids: readonly string[]): void {
    for (const id of ids) claim.members.delete(id);
    if (claim.members.size === 0) this.claims.delete(claim.token);
  }
}
