import type { ClaimRequest } from '../../contract/job-store.js';
import { isStrict } from '../stable-api.js';
import { BUNDLE_LAG, type BundleRow, isBundle } from './bundle-row.js';
import type { BundleVetting } from './bundle-vetting.js';
import type { DamagedRows } from './damaged-rows.js';
import { fencesOf, type JobRow, laneOf, type Place } from './job-row.js';
import { BY_LANE, type JobTable, LANE_ORDER } from './job-table.js';
import { hasPlace, isCount, isSound } from './row-flaws.js';
import type { Unpacker } from './unpacker.js';

/** Under contention a claim starts up to this many claims' lengths from the head of the queue. */
const WIDEST_SPREAD = 6;

/** A read for single rows may bring a thousand bundles. These hold more jobs than any claim takes. */
const VETTED_PER_CLAIM = 50;

const JOB_FIELDS = 'created payload extras priority key line failures lapses progress result error'.split(' ');

/** A bundle's contents are left out, because a read cannot know how many of its rows will be bundles. */
const BUNDLE_FIELDS = ['size', 'chars', 'loose', 'ended', 'vetted'] as const;

const PROJECTION = Object.fromEntries(['rank', 'at', ...JOB_FIELDS, ...BUNDLE_FIELDS].map((name) => [name, 1]));

type BundleHeader = Pick<BundleRow, '_id' | 'rank' | 'at' | 'lapses' | (typeof BUNDLE_FIELDS)[number]>;

export type Candidate = JobRow | BundleHeader;

export interface Choice {
  readonly rows: Candidate[];
  readonly more: boolean;
}

/** What the last claims on a queue have shown. It is kept only while the queue has a backlog. */
interface Experience {
  /** It grows when rivals take our candidates, and shrinks when they do not. */
  spread: number;
  jobsPerRow: number;
}

/** With `except`, it is for reserved jobs. */
export type LaneClaim = ClaimRequest & { readonly except?: readonly string[] };

export function sourceOf({ queue, suspects, except }: LaneClaim): string {
  return laneOf(except ? 'reserved' : suspects ? 'suspect' : 'ready', queue);
}

export function jobsIn(rows: readonly Candidate[]): number {
  return rows.reduce((sum, row) => sum + (isBundle(row) ? row.size : 1), 0);
}

function isDamaged(row: Candidate): boolean {
  return isBundle(row) ? !(hasPlace(row) && isCount(row.size) && row.size > 0 && isCount(row.chars)) : !isSound(row);
}

function isUntouched({ loose, lapses, ended }: BundleHeader): boolean {
  return loose === undefined && lapses === undefined && ended === undefined;
}

/** The first rows, as far as the request has room for them. A bundle is taken whole or not at all. */
function fitting(rows: Candidate[], { limit, maxBytes }: ClaimRequest): { taken: Candidate[]; bytes: number } {
  let [count, jobs, bytes] = [0, 0, 0];
  for (const row of rows) {
    if (jobs >= limit || bytes > maxBytes) break;
    if (isBundle(row) && (!isUntouched(row) || jobs + row.size > limit || bytes + row.chars > maxBytes)) break;
    count++;
    jobs += isBundle(row) ? row.size : 1;
    bytes += isBundle(row) ? row.chars : row.payload.length;
  }
  return { taken: rows.slice(0, count), bytes };
}

/** Chooses the rows that a claim tries to take. */
export class Candidates {
  private readonly experience = new Map<string, Experience>();

  constructor(
    private readonly table: JobTable,
    private readonly unpacker: Unpacker,
    private readonly damaged: DamagedRows,
    private readonly vetting: BundleVetting,
  ) {}

  /** `stuck` are rows that we cannot move, such as bundles that another process holds. */
  async choose(
    request: ClaimRequest,
    stuck: readonly string[] = this.damaged.skipped,
    maySkip = true,
  ): Promise<Choice> {
    const { queue, limit, maxBytes, suspects } = request;
    const { bookmarks } = this.table;
    const known = this.experience.get(queue) ?? { spread: 0, jobsPerRow: 1 };
    const from = suspects ? undefined : bookmarks.open(queue);
    const wanted = Math.ceil(limit / known.jobsPerRow);
    // Only a read that skips nothing can set the bookmark.
    const spread = maySkip && (from || !bookmarks.isBusy(queue)) ? known.spread : 0;
    const skip = wanted * Math.floor(Math.random() * (spread + 1));
    const rows = await this.read(request, from, skip, wanted, stuck);
    if (await this.tidy(rows)) return this.choose(request, [...new Set([...stuck, ...this.damaged.skipped])], maySkip);
    const { taken, bytes } = fitting(rows, request);
    const jobsPerRow = rows.length > 0 ? jobsIn(rows) / rows.length : 1;
    // Where rows hold more jobs than expected, the skip went deeper than a few claims.
    const isAstray = skip > 0 && (taken.length === 0 || jobsPerRow > 2 * known.jobsPerRow);
    if (isAstray) return this.choose(request, stuck, false);

    const [first] = rows;
    const head = skip === 0 && first ? { rank: first.rank, at: first.at } : undefined;
    const isUnverified = !suspects && bookmarks.read(queue, from, head, skip === 0 && rows.length < wanted);
    if (isUnverified && !first) return this.choose(request, stuck);
    if (first && isBundle(first) && taken.length === 0) {
      // Rivals need rows to spread out over.
      const enough = rows.slice(0, Math.ceil((limit * (known.spread + 1)) / first.size)).filter(isBundle);
      const alsoStuck = await this.unpacker.tryToUnpack(
        (known.spread > 0 && !first.loose ? enough : [first]).map(({ _id }) => _id),
      );
      this.experience.set(queue, { spread: known.spread, jobsPerRow: 1 });
      return this.choose(request, [...stuck, ...alsoStuck]);
    }
    const mayBeCutShort = taken.length < rows.length || bytes > Math.min(maxBytes, 2 ** 20);
    const more = skip > 0 || rows.length === wanted || mayBeCutShort || isUnverified;
    // By the rows taken: a slow worker's next claim is for single rows, whatever lies behind them.
    if (more && first) this.experience.set(queue, { spread: known.spread, jobsPerRow: jobsIn(taken) / taken.length });
    else this.experience.delete(queue);
    return { rows: taken, more };
  }

  async chooseReserved(request: LaneClaim): Promise<Choice> {
    const { limit, except } = request;
    const filter = { lane: sourceOf(request), reservedFor: { $nin: except }, _id: { $nin: this.damaged.skipped } };
    const find = { filter, projection: PROJECTION, sort: LANE_ORDER, ...BY_LANE, limit, batchSize: limit };
    const rows = await this.table.readOnce(find);
    if (await this.tidy(rows)) return this.chooseReserved(request);
    return { rows: fitting(rows, request).taken, more: rows.length > 0 };
  }

  noteRivals(queue: string, hadRivals: boolean): void {
    const known = this.experience.get(queue);
    if (!known) return;
    known.spread = hadRivals ? Math.min(WIDEST_SPREAD, known.spread * 2 + 2) : Math.max(0, known.spread - 0.25);
  }

  /** Resolves to whether some of these could not be claimed as they were, so that they must be read again. */
  private async tidy(rows: readonly Candidate[]): Promise<boolean> {
    const damaged = rows.filter(isDamaged);
    if (damaged.length > 0) {
      await this.damaged.setAside(damaged);
      return true;
    }
    const unvetted = rows
      .filter(isBundle)
      .slice(0, VETTED_PER_CLAIM)
      .filter((row) => !row.vetted);
    if (unvetted.length > 0) await this.vetting.vet(unvetted.map(({ _id }) => _id));
    return unvetted.length > 0;
  }

  /** One reply holds 16 MB at most, which bounds the read whatever the payloads are. */
  private read(
    request: ClaimRequest,
    from: Place | undefined,
    skip: number,
    limit: number,
    stuck: readonly string[],
  ): Promise<Candidate[]> {
    const lane = sourceOf(request);
    const movable = stuck.length > 0 ? { _id: { $nin: stuck } } : {};
    return this.table.readOnce({
      ...(from ? this.resuming(request, from, movable) : { filter: { lane, ...movable } }),
      projection: PROJECTION,
      sort: LANE_ORDER,
      ...BY_LANE,
      skip,
      limit,
      batchSize: limit,
    });
  }

  /** The part of a `find` that starts its scan of the index at the bookmark. */
  private resuming(request: ClaimRequest, from: Place, filter: object): object {
    const [lane, { rank }] = [sourceOf(request), from];
    // A bundle at the bookmark may have been unpacked since.
    const at = new Date(from.at.getTime() - BUNDLE_LAG);
    if (!isStrict(this.table.format.link)) {
      return {
        filter,
        min: { lane, rank, at },
        max: { lane: fencesOf(request.queue).after, rank: 0, at: new Date(0) },
      };
    }
    // The Stable API has no `min`. Two merged scans start there too, but also step over deleted entries of later ranks.
    const ranges = [{ rank, at: { $gte: at } }, { rank: { $gt: rank } }];
    return { filter: { $or: ranges.map((range) => ({ lane, ...range, ...filter })) } };
  }
}
