import type { Connection, mongo } from 'mongoose';
import { DeemeError } from '../../emitter/deeme-error.js';
import { aTimeLimit, type Duration, toMilliseconds } from '../../foundation/duration.js';
import { aString, checkOptions, invalidOption, isRecord, rule, type Rules } from '../../foundation/options.js';
import { isIsolated } from '../../foundation/outage.js';
import { type Translate, translationFor } from '../bson-copies.js';
import type { Warnings } from '../warnings.js';
import { helloAfterElection } from './elections.js';
import { OwnClient } from './own-client.js';
import { RequestWatch } from './request-watch.js';
import { CHECK_MAJORITY, foundNoServer, lacksMajority, lacksPrimary } from './storage-error.js';
import { watchedClient, watchedCollection, watchedDb } from './watched-driver.js';

/**
 * Give exactly one of `uri`, `connection` and `db`. Driver options and the database's name go in the URI, or come with
 * the connection or `Db`.
 */
export interface MongoBackendOptions {
  /** Opens a client of its own, and closes it at the end. */
  uri?: string;
  connection?: Connection;
  db?: mongo.Db;
  /**
   * How long a request may go unanswered while the server is not working on it, and a write may wait for its majority.
   * Default: the client's `timeoutMS`, or else 10 s.
   */
  requestTimeout?: Duration;
}

const RULES: Rules<MongoBackendOptions> = {
  uri: aString,
  connection: rule('a Mongoose connection', (value) => isRecord(value) && typeof value.asPromise === 'function'),
  db: rule("the driver's Db", (value) => isRecord(value) && typeof value.databaseName === 'string'),
  requestTimeout: aTimeLimit,
};

/** A third of the default lease. The wait for an election does not count towards it. */
const REQUEST_TIMEOUT = 10_000;

/** How long closing waits for requests that are under way. */
const LAST_REQUESTS = 250;

/** The driver would wait 30 s before it says that a server is not there. Later calls keep that patience. */
const FIRST_CONTACT_TIMEOUT = 5000;

/** Whatever the application chose for its connection, rows are read and written in one way. */
const BSON_OPTIONS: mongo.BSONSerializeOptions = {
  ignoreUndefined: true,
  promoteValues: true,
  promoteLongs: true,
  promoteBuffers: false,
  useBigInt64: false,
  bsonRegExp: false,
  raw: false,
};

interface FirstReply<Row> {
  /** Of the cursor that holds the rest, or 0. */
  readonly id: number | mongo.Long;
  readonly firstBatch: Row[];
}

interface Opened {
  /** As it was given, and not watched. */
  readonly source: mongo.Db;
  readonly db: mongo.Db;
  readonly client: mongo.MongoClient;
  readonly watch: RequestWatch;
}

/**
 * The way to the database, whoever opened it. Each request through what it hands out is watched for silence. A Mongoose
 * connection gets a new client each time that it is opened, and the link follows it.
 */
export class MongoLink {
  /** False on a standalone server, which has neither transactions nor change streams. */
  isReplicated = false;
  private opened: Opened | undefined;
  private ownClient: OwnClient | undefined;
  private connection: Connection | undefined;
  private translate: Translate | undefined;
  private hurriedLimit: number | undefined;

  constructor(
    private readonly options: MongoBackendOptions,
    readonly warnings: Warnings,
  ) {
    checkOptions('MongoBackend', options, RULES);
    if ([options?.uri, options?.connection, options?.db].filter((value) => value !== undefined).length !== 1) {
      throw invalidOption('MongoBackend needs exactly one of "uri", "connection" and "db".');
    }
  }

  get db(): mongo.Db {
    return this.current.db;
  }

  get client(): mongo.MongoClient {
    return this.current.client;
  }

  /** The client itself, which other backends may share. */
  get sharedClient(): mongo.MongoClient {
    return clientOf(this.current.source);
  }

  /** Whether the application has closed its client or connection, and not opened it again. */
  get isClientClosed(): boolean {
    return this.current.watch.isClientClosed;
  }

  get isStalled(): boolean {
    return this.current.watch.isStalled;
  }

  /** Majority within the time limit, unless the application chose otherwise for its connection. */
  get writeConcern(): mongo.WriteConcernSettings {
    return this.writeConcernWithin(1);
  }

  /** The same, for a write that may wait several time limits. */
  writeConcernWithin(limits: number): mongo.WriteConcernSettings {
    const chosen = this.db.writeConcern as mongo.WriteConcernSettings | undefined;
    const wtimeoutMS = chosen?.wtimeoutMS ?? Math.min(Math.ceil(limits * this.current.watch.limit), 2 ** 31 - 1);
    // With w: 0 no write could tell whether it had won a race.
    return { ...chosen, w: chosen?.w || 'majority', wtimeoutMS };
  }

  hurry(limit: number | undefined): void {
    this.hurriedLimit = limit;
    this.opened?.watch.hurry(limit);
  }

  isClientOf(session: mongo.ClientSession): boolean {
    return (session as { client?: unknown }).client === this.sharedClient;
  }

  /** A collection that reads from the primary, so that every finished write is seen. */
  collection<Row extends mongo.Document>(name: string, { mayBeLong = false } = {}): mongo.Collection<Row> {
    let { source } = this.current;
    let collection = this.collectionNow<Row>(name, mayBeLong);
    if (!this.connection) return collection;
    // Its holder may keep it for longer than the connection keeps its client.
    const get = (_: unknown, key: keyof mongo.Collection): unknown => {
      if (this.opened && this.current.source !== source) {
        source = this.current.source;
        collection = this.collectionNow<Row>(name, mayBeLong);
      }
      return collection[key];
    };
    return new Proxy<mongo.Collection<Row>>(collection, { get });
  }

  /** The first reply to a `find`. A bare command costs less than a cursor, but the driver does not repeat it, so we do. */
  async findOnce<Row>(find: mongo.Document): Promise<FirstReply<Row>> {
    const send = (): Promise<mongo.Document> =>
      this.db.command({ ...find, readConcern: { level: 'local' } }, { ...BSON_OPTIONS, readPreference: 'primary' });
    try {
      return (await send()).cursor as FirstReply<Row>;
    } catch (error) {
      // The driver has already waited its full time for a server.
      if (foundNoServer(error)) throw error;
      if (error instanceof DeemeError && !isIsolated(error)) throw error;
      return (await send()).cursor as FirstReply<Row>;
    }
  }

  /** After `abandoned`, it opens nothing more. */
  async open(abandoned?: AbortSignal): Promise<void> {
    const { uri, connection, db: given } = this.options;
    const connected = await connection?.asPromise();
    const db = given ?? (connected ? await databaseOf(connected) : (await this.connect(uri!, abandoned)).db());
    abandoned?.throwIfAborted();
    this.connection = connected;
    this.hurriedLimit = undefined;
    this.opened = this.watched(db);
    const patience = clientOf(db).options.serverSelectionTimeoutMS || Infinity;
    const hello = await helloAfterElection(this.db, patience, abandoned);
    this.noteServer(hello);
    this.translate = translationFor((hello.topologyVersion as mongo.TopologyVersion | undefined)?.processId);
    const { source, watch } = this.current;
    this.opened = { ...this.current, db: watchedDb(source, watch, this.translate) };
  }

  async close(): Promise<void> {
    const { opened, ownClient } = this;
    this.opened = this.ownClient = undefined;
    await opened?.watch.close(LAST_REQUESTS);
    await ownClient?.close();
  }

  private get current(): Opened {
    if (!this.opened) throw new DeemeError('CLOSED', 'This MongoBackend is not open. Call open() first.');
    const db = this.connection?.db;
    if (db && db !== this.opened.source) this.follow(db);
    return this.opened;
  }

  private follow(db: mongo.Db): void {
    this.opened = this.watched(db);
    if (this.hurriedLimit) this.opened.watch.hurry(this.hurriedLimit);
    // It may lead to another server.
    this.opened.db.command({ hello: 1 }).then(
      (hello) => this.noteServer(hello),
      () => undefined,
    );
  }

  private watched(source: mongo.Db): Opened {
    const client = clientOf(source);
    const { timeoutMS } = client.options as { timeoutMS?: number };
    const limit = toMilliseconds(this.options.requestTimeout ?? (timeoutMS || REQUEST_TIMEOUT));
    const watch = new RequestWatch(client, limit, (error) => this.noteFailure(error));
    return { source, db: watchedDb(source, watch, this.translate), client: watchedClient(client, watch), watch };
  }

  private collectionNow<Row extends mongo.Document>(name: string, mayBeLong: boolean): mongo.Collection<Row> {
    const collection = this.db.collection<Row>(name, {
      readPreference: 'primary',
      readConcern: { level: 'local' },
      writeConcern: this.writeConcern,
      ...BSON_OPTIONS,
    });
    return watchedCollection(collection, this.current.watch, mayBeLong, this.translate);
  }

  private noteServer(hello: mongo.Document): void {
    this.isReplicated = Boolean(hello.setName) || hello.msg === 'isdbgrid';
  }

  private noteFailure(error: Error): void {
    if (!lacksMajority(error) && !lacksPrimary(error)) return;
    const problem = 'MongoDB cannot reach a majority of its replica set, so no job or event can be stored safely.';
    this.warnings.raise('majority', `${problem} ${CHECK_MAJORITY}`);
  }

  private async connect(uri: string, abandoned?: AbortSignal): Promise<mongo.MongoClient> {
    if (!/[?&]serverSelectionTimeoutMS=/i.test(uri)) {
      const probe = (this.ownClient = new OwnClient(uri, { serverSelectionTimeoutMS: FIRST_CONTACT_TIMEOUT }));
      try {
        await probe.connect();
      } catch (error) {
        // The servers are there, and an election gets the driver's full patience.
        if (!lacksPrimary(error)) throw error;
      } finally {
        await probe.close();
      }
    }
    abandoned?.throwIfAborted();
    this.ownClient = new OwnClient(uri);
    return this.ownClient.connect();
  }
}

function clientOf(db: mongo.Db): mongo.MongoClient {
  return (db as mongo.Db & { client: mongo.MongoClient }).client;
}

async function databaseOf(connection: Connection): Promise<mongo.Db> {
  // One from `useDb` does not wait for the connection that it was made from.
  const { _parent: parent } = connection as { _parent?: Connection };
  if (!connection.db && parent) await databaseOf(await parent.asPromise());
  if (connection.db) return connection.db;
  throw new DeemeError('UNREACHABLE', 'The Mongoose connection was never opened. Connect it before its first use.');
}
