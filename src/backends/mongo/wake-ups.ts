import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import type { mongo } from 'mongoose';
import { Activity } from '../../foundation/activity.js';
import { finishesWithin } from '../../foundation/time-limit.js';
import type { Notice } from '../contract/backend.js';
import { Notices } from '../notices.js';
import { parseLane } from './jobs/job-row.js';
import type { MongoLink } from './mongo-link.js';
import { JOBS, META, type StoredFormat } from './stored-format.js';

/** The server answers at least this often, so a stream that is quiet for twice as long is broken. */
const ANSWER_WITHIN = 5000;

const LONGEST_PAUSE = 10_000;

/** How long shutdown waits for a server that does not answer. */
const CLOSE_WITHIN = 1000;

type Change = { fullDocument: { lane?: string; notice?: Notice } };

/**
 * Tells other processes that there is something to look at. One row per queue in each insert carries `wake`, so an
 * add costs no second write and the stream carries one event for a whole batch. Other news replaces the signal row.
 */
export class WakeUps {
  /** The `wake` of our own writes, which this process hears of directly. */
  readonly origin = randomBytes(6).toString('base64url');
  private readonly notices = new Notices();
  private readonly activity = new Activity();
  /** For each signal under way, whether it was asked for again meanwhile. */
  private readonly sending = new Map<string, boolean>();
  private following: AbortController | undefined;
  private isStarted = false;
  private signals = 0;

  constructor(
    private readonly link: MongoLink,
    private readonly format: StoredFormat,
  ) {}

  watch(listener: (notice: Notice) => void): () => void {
    const unwatch = this.notices.watch(listener);
    this.followIfWanted();
    return () => {
      unwatch();
      this.followIfWanted();
    };
  }

  start(): void {
    this.isStarted = true;
    this.followIfWanted();
  }

  async stop(): Promise<void> {
    this.isStarted = false;
    this.followIfWanted();
    await finishesWithin(this.activity.idle(), CLOSE_WITHIN);
  }

  tellThisProcess(notice: Notice): void {
    this.notices.publish(notice);
  }

  tellAll(notice: Notice): void {
    this.notices.publish(notice);
    if (!this.isStarted || !this.link.isReplicated) return;
    const topic = JSON.stringify(notice);
    const isUnderWay = this.sending.has(topic);
    this.sending.set(topic, isUnderWay);
    if (!isUnderWay) void this.activity.track(this.signal(topic, notice));
  }

  private async signal(topic: string, notice: Notice): Promise<void> {
    do {
      this.sending.set(topic, false);
      // The count makes the row differ: a replacement that changes nothing reaches no stream.
      const row = { wake: this.origin, notice: { ...notice, count: this.signals++ } };
      await this.format.meta
        .replaceOne({ _id: 'signal' }, row, { upsert: true, writeConcern: { w: 1 } })
        .catch(() => undefined); // The others' polls find what a lost signal was about.
    } while (this.sending.get(topic));
    this.sending.delete(topic);
  }

  private followIfWanted(): void {
    const isWanted = this.isStarted && this.link.isReplicated && this.notices.isWatched;
    if (isWanted === Boolean(this.following)) return;
    this.following?.abort();
    this.following = isWanted ? new AbortController() : undefined;
    if (this.following) void this.activity.track(this.follow(this.following.signal));
  }

  private async follow(stopped: AbortSignal): Promise<void> {
    for (let pause = 100; !stopped.aborted; pause = Math.min(pause * 2, LONGEST_PAUSE)) {
      const began = performance.now();
      await this.readUntilBroken(stopped);
      if (performance.now() - began > LONGEST_PAUSE) pause = 100;
      await sleep(pause, undefined, { signal: stopped, ref: false }).catch(() => undefined);
    }
  }

  /** Never resumes where a stream broke: it starts at the present, and has everything looked at once. */
  private async readUntilBroken(stopped: AbortSignal): Promise<void> {
    let giveUp = (): void => undefined;
    const givenUp = new Promise<void>((resolve) => (giveUp = resolve));
    const watchdog = setTimeout(giveUp, 2 * ANSWER_WITHIN).unref();
    stopped.addEventListener('abort', giveUp);
    let stream: mongo.ChangeStream<mongo.Document, Change> | undefined;
    const read = async (): Promise<void> => {
      stream = this.openStream();
      stream.once('resumeTokenChanged', () => this.notices.publish({ kind: 'all' }));
      while (!stream.closed) {
        const change = await stream.tryNext();
        watchdog.refresh();
        if (change) this.notices.publish(noticeOf(change));
      }
    };
    await Promise.race([givenUp, read().catch(() => undefined)]);
    clearTimeout(watchdog);
    stopped.removeEventListener('abort', giveUp);
    await finishesWithin(
      stream?.close().catch(() => undefined),
      CLOSE_WITHIN,
    );
  }

  private openStream(): mongo.ChangeStream<mongo.Document, Change> {
    const wanted = {
      operationType: { $in: ['insert', 'replace'] },
      'ns.coll': { $in: [JOBS, META] },
      'fullDocument.wake': { $exists: true, $ne: this.origin },
    };
    const pipeline = [{ $match: wanted }, { $project: { 'fullDocument.lane': 1, 'fullDocument.notice': 1 } }];
    return this.link.db.watch(pipeline, { maxAwaitTimeMS: ANSWER_WITHIN, readPreference: 'primary' });
  }
}

function noticeOf({ fullDocument: { lane, notice } }: Change): Notice {
  if (lane === undefined) return notice ?? { kind: 'all' };
  const { stage, queue } = parseLane(lane);
  return { kind: stage === 'ready' ? 'ready' : 'pending', queue };
}
