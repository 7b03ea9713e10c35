import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import type { mongo } from 'mongoose';
import { Activity } from '../../foundation/activity.js';
import { inEmptyContext } from '../../foundation/empty-context.js';
import { isUnreachable } from '../../foundation/outage.js';
import { finishesWithin } from '../../foundation/time-limit.js';
import type { Notice } from '../contract/backend.js';
import { Notices } from '../notices.js';
import { Bookmarks } from './jobs/bookmarks.js';
import { type JobRow, parseLane } from './jobs/job-row.js';
import type { MongoLink } from './mongo-link.js';
import { reserveStream } from './pool-share.js';
import { finalError } from './storage-error.js';
import { JOBS, META, type StoredFormat } from './stored-format.js';
import { abortWith } from './watched-driver.js';

/** How long the server may hold a request for news. */
const AWAIT_NEWS = 1000;

/** A stream that gives no answer for this long, not even an empty one, is broken. */
const ANSWER_WITHIN = 8000;

/**
 * A waiting stream is woken by every write on the server, which adds half to that write's cost. So for `BUSY_FOR` ms
 * after a second with more than `BUSY_WRITES` writes, it does not wait, and asks every `BUSY_PAUSE` ms instead.
 */
const BUSY_WRITES = 2000;
const BUSY_FOR = 1200;
const BUSY_PAUSE = 30;

/** Bundles make few writes of much work. So a claim of this many jobs slows the stream too, for `BACKLOG_FOR` ms. */
const BACKLOG_CLAIM = 500;
const BACKLOG_FOR = 200;

const LONGEST_PAUSE = 10_000;

/** How often a closed client, or a pool with no room, is looked at again. That costs no request. */
const LOOK_AGAIN = 500;

/** Fewer refusals in a row may be a passing trouble. */
const REFUSALS_TO_WARN = 3;

const POLLS_INSTEAD = 'Work from other processes is found only by the poll, up to "pollInterval" late.';

/** How long shutdown waits for a server that does not answer. */
const CLOSE_WITHIN = 750;

type Change = { fullDocument: Partial<JobRow> & { notice?: Notice } };

/**
 * Tells other processes that there is something to look at. One row per queue in each insert carries `wake`, so an
 * add costs no second write and the stream carries one event for a whole batch. Other news replaces the signal row.
 */
export class WakeUps {
  /** The `wake` of our own writes, which this process hears of directly. */
  readonly origin = randomBytes(6).toString('base64url');
  /** Moved back by the news, before anyone is woken. */
  readonly bookmarks = new Bookmarks();
  private readonly notices = new Notices();
  private readonly activity = new Activity();
  /** For each signal under way, whether it was asked for again meanwhile. */
  private readonly sending = new Map<string, boolean>();
  private following: AbortController | undefined;
  private isStarted = false;
  private signals = 0;
  private refusals = 0;
  private busyUntil = 0;
  private clusterTime: mongo.Timestamp | undefined;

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

  /** Tells this process of an insert, by its row that carries `wake`. */
  inserted(row: Pick<JobRow, 'lane' | 'rank' | 'at' | 'front'>): void {
    const { stage, queue } = parseLane(row.lane);
    if (stage === 'ready') this.bookmarks.announce(queue, row.front ?? { rank: row.rank, at: row.at });
    this.notices.publish({ kind: stage === 'ready' ? 'ready' : 'pending', queue });
  }

  claimed(jobs: number): void {
    if (jobs >= BACKLOG_CLAIM) this.busyUntil = Math.max(this.busyUntil, performance.now() + BACKLOG_FOR);
  }

  tellAll(notice: Notice): void {
    this.hear(notice);
    if (!this.isStarted || !this.link.isReplicated) return;
    const topic = JSON.stringify(notice);
    const isUnderWay = this.sending.has(topic);
    this.sending.set(topic, isUnderWay);
    if (!isUnderWay) void this.activity.track(inEmptyContext(() => this.signal(topic, notice)));
  }

  private hear(notice: Notice): void {
    if (notice.kind !== 'all') this.bookmarks.announce(notice.queue);
    this.notices.publish(notice);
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
    const stopped = this.following?.signal;
    if (stopped) void this.activity.track(inEmptyContext(() => this.follow(stopped)));
  }

  private async follow(stopped: AbortSignal): Promise<void> {
    for (let pause = 100; !stopped.aborted; pause = Math.min(pause * 2, LONGEST_PAUSE)) {
      const began = performance.now();
      const release = this.reserveConnection();
      if (release) await this.readUntilBroken(stopped).finally(release);
      if (!release) pause = LOOK_AGAIN;
      else if (performance.now() - began > LONGEST_PAUSE) pause = 100;
      await sleep(pause, undefined, { signal: stopped, ref: false }).catch(() => undefined);
    }
  }

  private reserveConnection(): (() => void) | undefined {
    if (this.link.isClientClosed) return undefined;
    const client = this.link.sharedClient;
    const release = reserveStream(client);
    if (release || ++this.refusals < REFUSALS_TO_WARN) return release;
    const cause = `maxPoolSize=${client.options.maxPoolSize} leaves no connection to spare for a change stream.`;
    const remedy = 'Raise maxPoolSize to at least 2 for each backend on this client.';
    this.link.warnings.raise('pool', `${cause} ${POLLS_INSTEAD} ${remedy}`);
    return undefined;
  }

  /** An outage is left to the poll to report. */
  private noteBreak(cause: unknown): void {
    const error = finalError(cause);
    if (isUnreachable(error) || ++this.refusals < REFUSALS_TO_WARN) return;
    const remedy =
      'Check that the server has change streams, and that the user may "find" and "changeStream" on the whole ' +
      'database, as the readWrite role allows.';
    this.link.warnings.raise('stream', `Could not open a change stream. ${POLLS_INSTEAD} ${remedy} ${error.message}`);
  }

  /** Never resumes where a stream broke: it starts at the present, and has everything looked at once. */
  private async readUntilBroken(stopped: AbortSignal): Promise<void> {
    let giveUp = (): void => undefined;
    const givenUp = new Promise<void>((resolve) => (giveUp = resolve));
    const watchdog = setTimeout(giveUp, ANSWER_WITHIN).unref();
    stopped.addEventListener('abort', giveUp);
    const silent = new AbortController();
    let stream: mongo.RunCommandCursor | undefined;
    let session: mongo.ClientSession | undefined;
    const read = async (): Promise<void> => {
      session = this.link.client.startSession({ causalConsistency: false });
      stream = this.openStream(session);
      abortWith(stream, silent.signal);
      for (let isFirst = true; !stream.closed; isFirst = false) {
        const isBusy = performance.now() < this.busyUntil;
        if (isBusy && stream.bufferedCount() === 0) await sleep(BUSY_PAUSE);
        const change = (await stream.setMaxTimeMS(isFirst || isBusy ? 1 : AWAIT_NEWS).tryNext()) as Change | null;
        watchdog.refresh();
        if (!isFirst) this.refusals = 0;
        this.noteClusterTime(session.clusterTime?.clusterTime);
        if (isFirst) this.notices.publish({ kind: 'all' });
        if (change?.fullDocument.notice) this.hear(change.fullDocument.notice);
        else if (change) this.inserted(change.fullDocument as JobRow);
      }
    };
    const reading = read().catch((error: unknown) => error);
    const failure = await Promise.race([givenUp, reading]);
    if (failure) this.noteBreak(failure);
    clearTimeout(watchdog);
    stopped.removeEventListener('abort', giveUp);
    const closed = stream?.close().finally(() => void session?.endSession().catch(() => undefined));
    await finishesWithin(Promise.allSettled([closed]), CLOSE_WITHIN);
    // Frees the connection of a request that is still unanswered. Killing its cursor does not end one that waits for news.
    silent.abort();
  }

  /** Its low half counts the writes within its second. It stands still while nobody writes. */
  private noteClusterTime(time: mongo.Timestamp | undefined): void {
    const hasMoved = time && this.clusterTime && !time.equals(this.clusterTime);
    if (hasMoved && time.low > BUSY_WRITES) this.busyUntil = performance.now() + BUSY_FOR;
    this.clusterTime = time;
  }

  /** A bare cursor: `watch` would resume by itself, and fixes how long each request waits. */
  private openStream(session: mongo.ClientSession): mongo.RunCommandCursor {
    const wanted = {
      operationType: { $in: ['insert', 'replace'] },
      'ns.coll': { $in: [JOBS, META] },
      'fullDocument.wake': { $exists: true, $ne: this.origin },
    };
    const pipeline = [
      { $changeStream: {} },
      { $match: wanted },
      { $project: { fullDocument: { lane: 1, rank: 1, at: 1, front: 1, notice: 1 } } },
    ];
    const options = { session, tailable: true, awaitData: true, readPreference: 'primary' } as const;
    return this.link.db.runCursorCommand({ aggregate: 1, pipeline, cursor: {} }, options);
  }
}
