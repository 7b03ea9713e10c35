import type { mongo } from 'mongoose';
import { DeemeError } from '../../emitter/deeme-error.js';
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
    const version = found?.version ?? 0;
    if (!(version <= FORMAT_VERSION)) {
      throw new DeemeError(
        'FORMAT_TOO_NEW',
        `The database holds format version ${version}, and this release of nestjs-deeme reads version ` +
          `${FORMAT_VERSION}. Upgrade the package.`,
      );
    }
    await this.createIndexes();
    this.note(version < FORMAT_VERSION ? await this.migrate() : found);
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
        { name: 'held', key: { expireAfter: 1 }, sparse: true },
      ]),
    ]);
  }
}
