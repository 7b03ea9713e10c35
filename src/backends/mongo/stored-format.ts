import { randomUUID } from 'node:crypto';
import type { mongo } from 'mongoose';
import { DeemeError } from '../../emitter/deeme-error.js';
import { quote } from '../../foundation/options.js';
import type { StoredSchedule } from '../contract/schedule-store.js';
import type { SubscriptionRecord } from '../contract/subscription-store.js';
import type { JobRow } from './jobs/job-row.js';
import type { MongoLink } from './mongo-link.js';

export const FORMAT_VERSION = 3;

/** Running processes of an older format get this long to be replaced. */
const UPGRADE_TIME = 24 * 3_600_000;

/** How soon a process learns that an operator has ended that time. */
const RECHECK_AFTER = 5000;

export const JOBS = 'deeme_jobs';
export const SUBSCRIPTIONS = 'deeme_subscriptions';
export const META = 'deeme_meta';

export interface QueueRow {
  _id: string;
  paused?: true;
  /** The starts within the rate limit's window, oldest first. */
  grants?: { at: Date; count: number }[];
  granted?: number;
  checkedAt?: Date;
}

export type ScheduleRow = Omit<StoredSchedule, 'name' | 'nextAt'> & { _id: string; nextAt: Date };

export type SubscriptionRow = Omit<SubscriptionRecord, 'id' | 'seenAt'> & {
  _id: string;
  seenAt: Date;
  /** The name, where `name` is an alias for processes of an older format. */
  handler?: string;
};

export interface MetaRow {
  _id: 'format' | 'signal';
  version?: number;
  /** Tells this database from the one that was here before it was dropped or emptied. */
  life?: string;
  /** After an upgrade from version 1, no bundle is written before this. */
  bundlesFrom?: Date;
  /** After any upgrade, nothing is done before this that the older format's processes would mishandle. */
  upgradeUntil?: Date;
  wake?: string;
  notice?: object;
}

/** Our collections, their indexes, and the version of what is in them. docs/architecture.md describes the rows. */
export class StoredFormat {
  jobs!: mongo.Collection<JobRow>;
  queues!: mongo.Collection<QueueRow>;
  schedules!: mongo.Collection<ScheduleRow>;
  subscriptions!: mongo.Collection<SubscriptionRow>;
  meta!: mongo.Collection<MetaRow>;

  /** Only an application makes a database ours. The command needs one that is, and may `read` it as it is. */
  use: 'application' | 'change' | 'read' = 'application';

  private life: string | undefined;
  private wipedAt = -Infinity;
  private restoring: Promise<void> | undefined;
  private bundlesFrom = Infinity;
  private upgradeUntil = Infinity;
  private checkedAt = 0;

  constructor(readonly link: MongoLink) {}

  async open(): Promise<void> {
    this.jobs = this.link.collection(JOBS);
    this.queues = this.link.collection('deeme_queues');
    this.schedules = this.link.collection('deeme_schedules');
    this.subscriptions = this.link.collection(SUBSCRIPTIONS);
    this.meta = this.link.collection(META);

    const found = await this.meta.findOne({ _id: 'format' });
    if (!found && this.use !== 'application') await this.assertOurs();
    this.life = undefined;
    await this.prepare(found);
  }

  /** When this process last found the database dropped or emptied, on its monotonic clock. It looks now. */
  async lastWipe(): Promise<number> {
    const found = await this.meta.findOne({ _id: 'format' });
    if (!found || found.life !== this.life) await this.restore();
    return this.wipedAt;
  }

  /** Makes again what a drop of the database has taken. */
  restore(): Promise<void> {
    return (this.restoring ??= this.meta
      .findOne({ _id: 'format' })
      .then((found) => this.prepare(found))
      .finally(() => (this.restoring = undefined)));
  }

  private async assertOurs(): Promise<void> {
    const { db } = this.link;
    const { cursor } = await db.command({
      listCollections: 1,
      filter: { name: JOBS },
      nameOnly: true,
      authorizedCollections: true,
    });
    if ((cursor as { firstBatch: unknown[] }).firstBatch.length > 0) return;
    throw new DeemeError(
      'NOT_FOUND',
      `Database ${quote(db.databaseName)} holds nothing of nestjs-deeme. Give your app's database in the URI, or with --db.`,
    );
  }

  private async prepare(found: MetaRow | null): Promise<void> {
    const version = found?.version ?? 0;
    if (!(version <= FORMAT_VERSION)) {
      throw new DeemeError(
        'FORMAT_TOO_NEW',
        `The database holds format version ${version}, and this release of nestjs-deeme reads version ` +
          `${FORMAT_VERSION}. Upgrade the package.`,
      );
    }
    if (this.use === 'read') {
      if (version === 1) this.jobs = withoutBundleIndex(this.jobs);
      return this.note(found);
    }
    await this.createIndexes();
    const row = version < FORMAT_VERSION || !found?.life ? await this.migrate() : found;
    if (this.life !== undefined && this.life !== row?.life) this.wipedAt = performance.now();
    this.life = row?.life;
    this.note(row);
  }

  /** Whether processes of an older format may still be running. */
  isUpgradePending(now: number): boolean {
    if (now < this.upgradeUntil) this.recheck();
    return now < this.upgradeUntil;
  }

  /** Only a transaction can unpack one safely. */
  allowsBundles(now: number): boolean {
    if (now < this.bundlesFrom) this.recheck();
    return this.link.isReplicated && now >= this.bundlesFrom;
  }

  /** For when no process of an older format is left. Resolves to whether the upgrade was pending. */
  async finishUpgrade(now: number): Promise<boolean> {
    const before = await this.meta.findOneAndUpdate(
      { _id: 'format' },
      { $unset: { bundlesFrom: '', upgradeUntil: '' } },
    );
    this.note(null);
    return [before?.bundlesFrom, before?.upgradeUntil].some((end) => end !== undefined && end.getTime() > now);
  }

  private note(row: MetaRow | null): void {
    this.bundlesFrom = row?.bundlesFrom?.getTime() ?? 0;
    this.upgradeUntil = row?.upgradeUntil?.getTime() ?? 0;
    this.checkedAt = performance.now();
  }

  private recheck(): void {
    if (performance.now() - this.checkedAt < RECHECK_AFTER) return;
    this.checkedAt = performance.now();
    this.meta.findOne({ _id: 'format' }).then(
      (row) => this.note(row),
      () => undefined,
    );
  }

  /** No version changes a row: 2 adds bundles and their index, and 3 adds lists, markers and the reserved lane. */
  private migrate(): Promise<MetaRow | null> {
    const endIfFrom = (versions: number[], field: string): object => ({
      $cond: [{ $in: ['$version', versions] }, { $add: ['$$NOW', UPGRADE_TIME] }, field],
    });
    const migrated = {
      version: { $max: ['$version', FORMAT_VERSION] },
      life: { $ifNull: ['$life', randomUUID()] },
      bundlesFrom: endIfFrom([1], '$bundlesFrom'),
      upgradeUntil: endIfFrom([1, 2], '$upgradeUntil'),
    };
    return this.meta.findOneAndUpdate({ _id: 'format' }, [{ $set: migrated }], {
      upsert: true,
      returnDocument: 'after',
    });
  }

  private async createIndexes(): Promise<void> {
    const having = (field: string): mongo.Document => ({ [field]: { $exists: true } });
    await Promise.all([
      // Each index slows every add, claim and completion. A job without a key is in `lane` alone.
      this.jobs.createIndexes([
        { name: 'lane', key: { lane: 1, rank: 1, at: 1 } },
        { name: 'line', key: { line: 1, seq: 1 }, unique: true, partialFilterExpression: having('line') },
        { name: 'bundles', key: { lane: 1, at: 1, added: 1 }, partialFilterExpression: having('size') },
      ]),
      this.queues.createIndex({ paused: 1 }, { name: 'paused', sparse: true }),
      this.schedules.createIndex({ nextAt: 1 }, { name: 'nextAt' }),
      this.subscriptions.createIndexes([
        { name: 'routes', key: { routes: 1 } },
        { name: 'app', key: { app: 1 } },
        { name: 'held', key: { expireAfter: 1 }, sparse: true },
      ]),
    ]);
  }
}

/** Format 1 has no bundles, and no index for the reads that look for them. */
function withoutBundleIndex(jobs: mongo.Collection<JobRow>): mongo.Collection<JobRow> {
  const reads = (['aggregate', 'find', 'findOne'] as const).map((name) => {
    const read = (query: never, options?: { hint?: object }): unknown =>
      (jobs[name] as (query: never, options: object) => unknown)(query, {
        ...options,
        ...(options?.hint && 'added' in options.hint && { hint: 'lane' }),
      });
    return [name, read];
  });
  return Object.assign(Object.create(jobs) as typeof jobs, Object.fromEntries(reads) as object);
}
