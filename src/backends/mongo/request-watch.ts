import { randomBytes } from 'node:crypto';
import type { mongo } from 'mongoose';
import { DeemeError } from '../../emitter/deeme-error.js';
import { Activity } from '../../foundation/activity.js';
import { inEmptyContext } from '../../foundation/empty-context.js';
import { asIsolated, isUnreachable } from '../../foundation/outage.js';
import { finishesWithin } from '../../foundation/time-limit.js';
import { CHECK_MAJORITY, clientClosed, codeOf, finalError } from './storage-error.js';

/** Time is counted in ticks, so that a blocked event loop is not taken for a silent server. */
const TICKS_PER_LIMIT = 10;
const ASK_AFTER_TICKS = 2;
const STALLED_AFTER_TICKS = 3;

/** One question can be lost like any other request. */
const MISSES = 2;
const QUESTION_TICKS = 3;
const SHORTEST_QUESTION = 1000;

/** A request or a reply on its way is not seen at work, and a large one can take long on a slow link. */
const LIMITS_FOR_BULK = 6;

/** Where the server will not say what it works on, a request that may be long gets this many limits. */
const LIMITS_UNSEEN = 60;

/** Unauthorized, CommandNotSupported, APIStrictError, AtlasError, and an unknown stage. */
const WILL_NOT_SAY: readonly unknown[] = [13, 115, 323, 8000, 40324];

/** Starts the comment of each request of this process. */
const PREFIX = `deeme:${randomBytes(6).toString('base64url')}:`;
let lastNumber = 0;

interface Operation {
  readonly command: { comment?: string; createIndexes?: string; lsid?: { id: mongo.Binary } };
}

/** One call of the driver, or all calls of one cursor. */
export class Request {
  /** Until then it waits for a primary or a connection. */
  isSent = false;
  /** Since it was last sent, or seen at work. */
  quietTicks = 0;
  /** The questions since then that did not find it. */
  misses = 0;
  /** It may carry many of the application's documents. */
  isBulky = false;
  /** Set while it is watched. */
  reject: ((error: Error) => void) | undefined;
  /** What the server knows it by. */
  readonly label: string;
  /** For the driver. It encodes the comment when it has a connection, which is how we learn of that. */
  readonly options: { signal: AbortSignal; comment: { toBSON(): string } };
  private readonly controller = new AbortController();

  /** Give a `knownAs` to a command that the driver sends without our comment. */
  constructor(
    readonly mayBeLong = false,
    readonly knownAs?: string,
  ) {
    this.label = knownAs ?? PREFIX + ++lastNumber;
    this.options = { signal: this.controller.signal, comment: { toBSON: () => (this.noteLife(), this.label) } };
  }

  noteLife(): void {
    this.isSent = true;
    this.quietTicks = this.misses = 0;
  }

  /** The driver closes the request's connection, and does not send it later. */
  giveUp(error: Error): void {
    this.reject?.(error);
    this.controller.abort(error);
  }
}

/**
 * Gives up requests that get no answer. A fixed limit would also cut long work, and the driver's `timeoutMS` does
 * nothing in its newer versions. So the server is asked what it is working on, and the limit is one on silence:
 *
 *   seen at work                    goes on, however long it takes
 *   sent, and not found there       is given up after `limit`
 *   sent, and we cannot ask         is given up after `limit` and the driver's wait for a server, unless it may be long
 *   not sent yet                    the same, counted from the server's last answer to any request
 *
 * A server may refuse the question for good, as under the strict Stable API. It is then only pinged, which still shows
 * an outage, and a request that may be long is given up after `LIMITS_UNSEEN` limits.
 */
export class RequestWatch {
  private readonly requests = new Set<Request>();
  private readonly activity = new Activity();
  /** Takes the place of `limit`, and of all patience, for a shutdown that is overdue. */
  private hurriedLimit: number | undefined;
  private hearsPool = false;
  private timer: NodeJS.Timeout | undefined;
  private ticksSinceAnswer = 0;
  private question: Request | undefined;
  private isQuestionRefused = false;

  constructor(
    private readonly client: mongo.MongoClient,
    readonly limit: number,
    private readonly onFailure?: (error: Error) => void,
  ) {}

  /** Whether its owner has closed the client, and not connected it again. The driver has no public word for that. */
  get isClientClosed(): boolean {
    const { topology, s } = this.client as { topology?: object; s?: { hasBeenClosed?: boolean } };
    return !topology && s?.hasBeenClosed === true;
  }

  /** Whether a request is on its way to being given up. */
  get isStalled(): boolean {
    for (const { misses, quietTicks, isBulky } of this.requests)
      if (misses > 0 && quietTicks >= STALLED_AFTER_TICKS * (isBulky ? LIMITS_FOR_BULK : 1)) return true;
    return false;
  }

  run<T>(request: Request, send: () => Promise<T>): Promise<T> {
    // Some calls of the driver would connect it again.
    if (this.isClientClosed) return Promise.reject(clientClosed());
    return new Promise<T>((resolve, reject) => {
      request.noteLife();
      request.isSent = request.knownAs !== undefined;
      const sent = send();
      const fail = (error: Error): void => {
        this.forget(request);
        reject(error);
        this.onFailure?.(error);
      };
      request.reject = fail;
      // One read of a cursor may start another.
      if (!this.requests.has(request)) this.activity.begin();
      this.requests.add(request);
      this.timer ??= this.startTicking();
      sent.then((result) => {
        this.noteAnswer();
        this.forget(request);
        resolve(result);
      }, fail);
    });
  }

  /** Undefined goes back to the usual limits. */
  hurry(limit: number | undefined): void {
    this.hurriedLimit = limit && Math.min(limit, this.limit);
    clearInterval(this.timer);
    this.timer = this.startTicking();
  }

  /** Gives up what has not ended within `grace` ms. */
  async close(grace: number): Promise<void> {
    if (await finishesWithin(this.activity.idle(), grace)) return;
    const message = 'The MongoBackend was closed before the database answered. A write may have been applied.';
    for (const request of this.requests) request.giveUp(new DeemeError('CLOSED', message));
  }

  private get tickLength(): number {
    return Math.max(1, (this.hurriedLimit ?? this.limit) / TICKS_PER_LIMIT);
  }

  private startTicking(): NodeJS.Timeout {
    return inEmptyContext(() => setInterval(this.tick, this.tickLength).unref());
  }

  private readonly noteAnswer = (): void => void (this.ticksSinceAnswer = 0);

  /** A request may wait for a connection behind the application's own, whose ends show that the server answers. */
  private hearPool(isWanted: boolean): void {
    if (isWanted !== this.hearsPool) this.client[isWanted ? 'on' : 'off']('connectionCheckedIn', this.noteAnswer);
    this.hearsPool = isWanted;
  }

  private forget(request: Request): void {
    request.reject = undefined;
    if (this.requests.delete(request)) this.activity.end();
  }

  private readonly tick = (): void => {
    this.ticksSinceAnswer++;
    const doubtful: Request[] = [];
    for (const request of this.requests) {
      request.quietTicks++;
      if (this.isLost(request)) request.giveUp(this.silence(request));
      else if (request.isSent && request.quietTicks >= ASK_AFTER_TICKS) doubtful.push(request);
    }
    this.hearPool(
      !this.hurriedLimit && [...this.requests].some((request) => !request.isSent && request.quietTicks > 1),
    );
    if (doubtful.length > 0 && !this.question) void this.askAbout(doubtful);
    if (this.requests.size > 0) return;
    clearInterval(this.timer);
    this.timer = undefined;
  };

  private isLost(request: Request): boolean {
    const { isSent, quietTicks, misses, mayBeLong, isBulky } = request;
    if (request === this.question) {
      return isSent && quietTicks > Math.max(QUESTION_TICKS, SHORTEST_QUESTION / this.tickLength);
    }
    const silentTicks = isSent ? quietTicks : Math.min(quietTicks, this.ticksSinceAnswer);
    if (this.hurriedLimit) return silentTicks >= TICKS_PER_LIMIT;
    if (misses >= MISSES) return quietTicks >= TICKS_PER_LIMIT * (isBulky ? LIMITS_FOR_BULK : 1);
    const serverWait = this.client.options.serverSelectionTimeoutMS || Infinity;
    const limits = !mayBeLong ? 1 : isSent && this.isQuestionRefused ? LIMITS_UNSEEN : Infinity;
    return silentTicks >= limits * TICKS_PER_LIMIT + serverWait / this.tickLength;
  }

  private silence({ quietTicks }: Request): DeemeError {
    const unseen =
      ' This server does not say what it is working on, so if the call needs longer, raise "requestTimeout".';
    const error = new DeemeError(
      'UNREACHABLE',
      `MongoDB gave no answer to a request in ${Math.round(quietTicks * this.tickLength)} ms. Check that the server ` +
        `is running, and that no firewall or proxy drops connections silently. ${CHECK_MAJORITY}` +
        (this.isQuestionRefused ? unseen : ''),
    );
    return this.ticksSinceAnswer < quietTicks ? asIsolated(error) : error;
  }

  private async askAbout(doubtful: readonly Request[]): Promise<void> {
    const atWork = await (this.isQuestionRefused ? this.ping() : this.labelsAtWork()).catch((error: unknown) => {
      this.isQuestionRefused ||= WILL_NOT_SAY.includes(codeOf(error));
      // A server that refuses the question says nothing about the requests.
      return isUnreachable(finalError(error)) ? new Set() : undefined;
    });
    this.question = undefined;
    if (!atWork) return;
    for (const request of doubtful) {
      if (atWork.has(request.label)) request.noteLife();
      else if (request.quietTicks >= ASK_AFTER_TICKS) request.misses++;
    }
  }

  /** A user needs no privilege to see its own operations. */
  private async labelsAtWork(): Promise<Set<unknown>> {
    const kinds = [
      { 'command.comment': { $regex: `^${PREFIX}` } },
      { 'command.createIndexes': { $exists: true } },
      { 'command.commitTransaction': { $exists: true } },
    ];
    const pipeline = [
      { $currentOp: { idleSessions: false } },
      { $match: { active: true, $or: kinds } },
      { $project: { command: { comment: 1, createIndexes: 1, lsid: 1 } } },
    ];
    const { cursor } = await this.ask({ aggregate: 1, pipeline, cursor: { batchSize: 100_000 } });
    const commands = (cursor as { firstBatch: Operation[] }).firstBatch.map((operation) => operation.command);
    return new Set(commands.map(({ comment, createIndexes, lsid }) => createIndexes ?? comment ?? labelOf(lsid)));
  }

  private async ping(): Promise<undefined> {
    await this.ask({ ping: 1 });
  }

  private ask(command: mongo.Document): Promise<mongo.Document> {
    const question = (this.question = new Request());
    const { signal, comment } = question.options;
    return this.run(question, () =>
      this.client.db('admin').command({ ...command, comment }, { signal, readPreference: 'primary', raw: false }),
    );
  }
}

/** What the commit of a session is known by. */
export function labelOf(sessionId: { id: mongo.Binary } | undefined): string {
  return sessionId?.id.toString('hex') ?? '';
}
