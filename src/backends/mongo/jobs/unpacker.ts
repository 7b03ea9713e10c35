import { setTimeout as sleep } from 'node:timers/promises';
import type { mongo } from 'mongoose';
import { DeemeError } from '../../../emitter/deeme-error.js';
import { Batcher } from '../../../foundation/batcher.js';
import type { JobRef } from '../../contract/job-store.js';
import { codeOf, finalError, isTransient } from '../storage-error.js';
import { JOBS } from '../stored-format.js';
import { isBinary } from './bson-values.js';
import { contentsOf, replacementsOf } from './bundle-contents.js';
import { type BundleRow, BUNDLES, holding, NOT_LOOSE } from './bundle-row.js';
import type { JobRow } from './job-row.js';
import { asRead, BY_ID, type JobTable } from './job-table.js';
import { despiteValidator, findRefused, isOutOfTime, isRefusal, isServerError } from './refusals.js';
import { endTransactionOf } from './rival-transaction.js';
import { isCount, isTime } from './row-flaws.js';
import { SkipList } from './skip-list.js';

const BUNDLES_PER_TRANSACTION = 10;

/** A rival that takes longer loses the bundle. It doubles with each takeover, so that slow processes get done too. */
const FIRST_TURN = 1000;
const LONGEST_TURN = 16_000;

/** A takeover that has not got through by then is behind a transaction that we may not end. */
const TAKEOVER_TIME = 200;

/** MongoDB ends such a transaction itself within 90 s, unless the server is set otherwise. */
const LONGEST_WAIT = 120_000;

/** A stuck bundle is left alone for this long, because each try takes `TAKEOVER_TIME`. */
const STUCK_FOR = 3000;

/** One that MongoDB refuses to let us unpack is left alone for this long, and nobody waits for it. */
const REFUSED_FOR = 60_000;

/** Ends a run of conflicts, takeovers or transient errors. */
const LONGEST_TRY = 30_000;

const LONGEST_PAUSE = 200;

const INTERRUPTED = 11601;

type Options = mongo.BulkWriteOptions;

/** `busy`: a rival is at it. `stuck`: its time is up and we could not stop it, or the server refuses. */
type Progress = 'gone' | 'busy' | 'stuck';

/**
 * Replaces bundles with their jobs' own rows. That is atomic and changes no job, so any process may do it at any time.
 * No row ever goes back into a bundle.
 *
 * The transaction of a process that dies or freezes would hold its bundles for over a minute. So they are first marked
 * with its session, whose transaction a rival can then end.
 */
export class Unpacker {
  private readonly attempts = new Batcher((ids: string[]) => this.attemptEach(ids), {
    parallel: 1,
    maxItems: BUNDLES_PER_TRANSACTION,
  });
  /** It never goes back to the driver's pool, where a rival's abort could hit a call of the application. */
  private readonly sessions = new WeakMap<mongo.MongoClient, mongo.ClientSession>();
  private readonly heldByRivals = new SkipList(STUCK_FOR);
  private readonly refused = new SkipList(REFUSED_FOR);

  constructor(private readonly table: JobTable) {}

  /** The ids of bundles that are not worth another try yet. */
  get stuck(): string[] {
    return [...this.heldByRivals.ids, ...this.refused.ids];
  }

  /** Afterwards each of these jobs that exists has a row. Resolves to false if none could have been in a bundle. */
  async unpackJobs(jobs: readonly JobRef[]): Promise<boolean> {
    const filter = holding(jobs);
    if (filter) await this.unpackAll(filter);
    return filter !== undefined;
  }

  /** The same, but it waits for no bundle that a rival holds. Resolves to an error for each job in one, by row id. */
  async tryToUnpackJobs(jobs: readonly JobRef[]): Promise<Map<string, Error> | undefined> {
    const filter = holding(jobs);
    if (!filter) return undefined;
    const left = (await this.tryToUnpack(await this.find(filter))).filter((id) => !this.refused.ids.includes(id));
    const held = left.length > 0 ? await this.table.readBundles({ _id: { $in: left }, ...BUNDLES }, BY_ID) : [];
    return new Map(
      held.flatMap((bundle) => {
        const error = heldByRival(bundle._id);
        return contentsOf([bundle]).map(({ _id }) => [_id, error] as const);
      }),
    );
  }

  async unpackAll(filter: mongo.Filter<BundleRow>): Promise<void> {
    const deadline = performance.now() + LONGEST_WAIT;
    for (let left = await this.find(filter); ;) {
      left = (await this.tryToUnpack(left)).filter((id) => !this.refused.ids.includes(id));
      if (left.length === 0) return;
      if (performance.now() > deadline) throw heldByRival(left[0]!);
      await sleep(LONGEST_PAUSE);
    }
  }

  /** Resolves to the ids of those that are stuck. */
  async tryToUnpack(ids: readonly string[]): Promise<string[]> {
    const stuck = this.stuck.filter((id) => ids.includes(id));
    // A few at a time, so that a long list does not keep a renewal waiting.
    for (let from = 0; from < ids.length; from += BUNDLES_PER_TRANSACTION) {
      let left = ids.slice(from, from + BUNDLES_PER_TRANSACTION).filter((id) => !stuck.includes(id));
      const deadline = performance.now() + LONGEST_TRY;
      for (let pause = 4; ; pause = Math.min(pause * 2, LONGEST_PAUSE)) {
        const progress = await Promise.all(left.map((id) => this.attempts.submit(id)));
        stuck.push(...left.filter((_, index) => progress[index] === 'stuck'));
        left = left.filter((_, index) => progress[index] === 'busy');
        if (left.length === 0) break;
        if (performance.now() > deadline) throw notUnpacked();
        await sleep(pause);
      }
    }
    return stuck;
  }

  async find(filter: mongo.Filter<BundleRow>): Promise<string[]> {
    return (await this.table.readBundles({ ...filter, ...BUNDLES }, { projection: { _id: 1 } })).map(({ _id }) => _id);
  }

  private get session(): mongo.ClientSession {
    const { client } = this.table.format.link;
    if (this.sessions.get(client)?.hasEnded !== false) {
      this.sessions.set(client, client.startSession({ causalConsistency: false }));
    }
    return this.sessions.get(client)!;
  }

  /** One bundle that the server refuses does not fail the others. */
  private async attemptEach(ids: readonly string[]): Promise<Progress[]> {
    const progress = new Map<string, Progress>();
    const attempt = (some: readonly string[]): Promise<void> =>
      despiteValidator((options) => this.attempt(some, progress, options));
    for (const [id] of await findRefused(ids, attempt)) {
      this.refused.add(id);
      progress.set(id, 'stuck');
    }
    return ids.map((id) => progress.get(id) ?? 'gone');
  }

  /** Notes in `progress` those that are not gone. */
  private async attempt(ids: readonly string[], progress: Map<string, Progress>, options: Options): Promise<void> {
    const { session } = this;
    const named = { _id: { $in: ids }, ...BUNDLES };
    await this.table.bundles.updateMany({ ...named, ...NOT_LOOSE }, markOf(session), { ...BY_ID, ...options });
    const ours: BundleRow[] = [];
    for (const bundle of await this.table.readBundles(named, BY_ID)) {
      if (isMarkOf(session, bundle)) ours.push(bundle);
      else progress.set(bundle._id, (await this.takeOverIfLate(bundle, session, options)) ? 'busy' : 'stuck');
    }
    if (ours.length === 0 || (await this.replace(ours, session, options))) return;
    for (const { _id } of ours) progress.set(_id, 'busy');
  }

  /** Resolves to false if the bundle is stuck. */
  private async takeOverIfLate(bundle: BundleRow, session: mongo.ClientSession, options: Options): Promise<boolean> {
    const { _id, loose, unpacker } = bundle;
    const takeovers = isCount(bundle.takeovers) ? bundle.takeovers : 0;
    const turn = Math.min(FIRST_TURN * 2 ** takeovers, LONGEST_TURN);
    if (loose === undefined || (isTime(loose) && Math.abs(this.table.clock.now() - +loose) < turn)) return true;
    // If this does nothing, the write below runs out of time.
    if (isBinary(unpacker)) await endTransactionOf(this.table.format.link, unpacker);
    const update = markOf(session, takeovers + 1);
    try {
      await this.table.bundles.updateMany({ _id, loose: { $eq: loose } }, update, {
        ...BY_ID,
        ...options,
        maxTimeMS: TAKEOVER_TIME,
        // The limit would cover the wait for a majority too, which the unpacking itself then gets.
        writeConcern: { w: 1 },
      });
      return true;
    } catch (error) {
      if (!isOutOfTime(error)) throw error;
      this.heldByRivals.add(_id);
      return false;
    }
  }

  /** Resolves to false if a rival got in the way. */
  private async replace(
    bundles: readonly BundleRow[],
    session: mongo.ClientSession,
    options: Options,
  ): Promise<boolean> {
    const { isReplicated, writeConcern } = this.table.format.link;
    // `lane` and `token` are for a process of format 1, which does not keep off a marked bundle.
    const unchanged = {
      _id: { $in: bundles.map(({ _id }) => _id) },
      unpacker: session.id!.id,
      $or: bundles.map(({ _id, lane, token }) => ({ _id, lane: asRead(lane), token: asRead(token) })),
    };
    if (!isReplicated) {
      // Its data came from a replica set. Rows go first, so that a crash loses nothing.
      await this.insert(await this.missingRowsOf(bundles), options);
      return (await this.table.bundles.deleteMany(unchanged, BY_ID)).deletedCount === bundles.length;
    }
    try {
      session.startTransaction({ readPreference: 'primary', readConcern: { level: 'local' }, writeConcern });
      // Read first: a transaction holds nothing until it writes.
      const rows = await this.missingRowsOf(bundles, session);
      const { deletedCount } = await this.table.bundles.deleteMany(unchanged, { ...BY_ID, session });
      if (deletedCount < bundles.length) return false;
      await this.insert(rows, { ...options, session });
      await session.commitTransaction();
      return true;
    } catch (error) {
      const isRetryable = isTransient(error) || codeOf(error) === INTERRUPTED;
      if (isRetryable && isServerError(error)) return false;
      throw isRefusal(error) || options.bypassDocumentValidation ? error : finalError(error);
    } finally {
      if (session.inTransaction()) await session.abortTransaction();
    }
  }

  /** A process of format 1 cannot see into bundles, and may have stored one of their ids again. Its row stays. */
  private async missingRowsOf(bundles: readonly BundleRow[], session?: mongo.ClientSession): Promise<JobRow[]> {
    const rows = replacementsOf(bundles, new Date(this.table.clock.now()));
    const existing = await this.table.pick({ _id: { $in: rows.map((row) => row._id) } }, [], { session });
    const taken = new Set(existing.map((row) => row._id));
    return rows.filter((row) => !taken.has(row._id));
  }

  private async insert(rows: JobRow[], options: Options): Promise<void> {
    if (rows.length > 0) await this.table.rows.insertMany(rows, options);
  }
}

function heldByRival(_id: string): DeemeError {
  return new DeemeError(
    'STORAGE_FAILED',
    `The jobs in row ${JSON.stringify(_id)} of ${JOBS} are held by the open transaction of another process, which ` +
      'has probably died. MongoDB ends it within 90 s. Processes with the same database user and `serverApi` end it at once.',
  );
}

function notUnpacked(): DeemeError {
  const cause = 'Another process holds them, or the server keeps aborting it.';
  return new DeemeError(
    'STORAGE_FAILED',
    `The transaction that unpacks a bundle of jobs does not get through. ${cause}`,
  );
}

function markOf(session: mongo.ClientSession, takeovers?: number): mongo.UpdateFilter<BundleRow> {
  return { $set: { unpacker: session.id!.id, takeovers }, $currentDate: { loose: true } };
}

function isMarkOf(session: mongo.ClientSession, { unpacker }: BundleRow): boolean {
  return isBinary(unpacker) && unpacker.toString('hex') === session.id!.id.toString('hex');
}
