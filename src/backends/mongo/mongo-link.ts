import mongoose, { type Connection, type mongo } from 'mongoose';
import { DeemeError } from '../../emitter/deeme-error.js';
import { aTimeLimit, type Duration, toMilliseconds } from '../../foundation/duration.js';
import { aString, checkOptions, invalidOption, isRecord, rule, type Rules } from '../../foundation/options.js';
import { isIsolated } from '../../foundation/outage.js';
import { OwnClient } from './own-client.js';
import { RequestWatch } from './request-watch.js';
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
  readonly db: mongo.Db;
  readonly client: mongo.MongoClient;
  readonly watch: RequestWatch;
}

/** The way to the database, whoever opened it. Each request through what it hands out is watched for silence. */
export class MongoLink {
  /** False on a standalone server, which has neither transactions nor change streams. */
  isReplicated = false;
  private opened: Opened | undefined;
  private ownClient: OwnClient | undefined;

  constructor(private readonly options: MongoBackendOptions) {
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
    this.opened?.watch.hurry(limit);
  }

  isClientOf(session: mongo.ClientSession): boolean {
    return (session as { client?: unknown }).client === clientOf(this.db);
  }

  /** A collection that reads from the primary, so that every finished write is seen. */
  collection<Row extends mongo.Document>(name: string, { mayBeLong = false } = {}): mongo.Collection<Row> {
    const collection = this.db.collection<Row>(name, {
      readPreference: 'primary',
      readConcern: { level: 'local' },
      writeConcern: this.writeConcern,
      ...BSON_OPTIONS,
    });
    return watchedCollection(collection, this.current.watch, mayBeLong);
  }

  /** The first reply to a `find`. A bare command costs less than a cursor, but the driver does not repeat it, so we do. */
  async findOnce<Row>(find: mongo.Document): Promise<FirstReply<Row>> {
    const send = (): Promise<mongo.Document> =>
      this.db.command({ ...find, readConcern: { level: 'local' } }, { ...BSON_OPTIONS, readPreference: 'primary' });
    try {
      return (await send()).cursor as FirstReply<Row>;
    } catch (error) {
      // The driver has already waited its full time for a server.
      if (error instanceof mongoose.mongo.MongoServerSelectionError) throw error;
      if (error instanceof DeemeError && !isIsolated(error)) throw error;
      return (await send()).cursor as FirstReply<Row>;
    }
  }

  /** After `abandoned`, it opens nothing more. */
  async open(abandoned?: AbortSignal): Promise<void> {
    const { uri, connection, db: given, requestTimeout } = this.options;
    const db = given ?? (connection ? await databaseOf(connection) : (await this.connect(uri!, abandoned)).db());
    abandoned?.throwIfAborted();
    const { timeoutMS } = clientOf(db).options as { timeoutMS?: number };
    const watch = new RequestWatch(clientOf(db), toMilliseconds(requestTimeout ?? (timeoutMS || REQUEST_TIMEOUT)));
    this.opened = { db: watchedDb(db, watch), client: watchedClient(clientOf(db), watch), watch };
    const hello = await this.db.command({ hello: 1 });
    this.isReplicated = Boolean(hello.setName) || hello.msg === 'isdbgrid';
  }

  async close(): Promise<void> {
    const { opened, ownClient } = this;
    this.opened = this.ownClient = undefined;
    await opened?.watch.close(LAST_REQUESTS);
    await ownClient?.close();
  }

  private get current(): Opened {
    if (!this.opened) throw new DeemeError('CLOSED', 'This MongoBackend is not open. Call open() first.');
    return this.opened;
  }

  private async connect(uri: string, abandoned?: AbortSignal): Promise<mongo.MongoClient> {
    if (!/[?&]serverSelectionTimeoutMS=/i.test(uri)) {
      const probe = (this.ownClient = new OwnClient(uri, { serverSelectionTimeoutMS: FIRST_CONTACT_TIMEOUT }));
      await probe.connect().finally(() => probe.close());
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
  const { db } = await connection.asPromise();
  if (db) return db;
  throw new DeemeError('UNREACHABLE', 'The Mongoose connection was never opened. Connect it before its first use.');
}
