import mongoose, { type Connection, type mongo } from 'mongoose';
import { DeemeError } from '../../emitter/deeme-error.js';
import { aString, checkOptions, invalidOption, isRecord, rule, type Rules } from '../../foundation/options.js';
import { withoutPasswords } from './storage-error.js';

/** Give exactly one. Driver options and the database's name go in the URI, or come with the connection or `Db`. */
export interface MongoBackendOptions {
  /** Opens a client of its own, and closes it at the end. */
  uri?: string;
  connection?: Connection;
  db?: mongo.Db;
}

const RULES: Rules<MongoBackendOptions> = {
  uri: aString,
  connection: rule('a Mongoose connection', (value) => isRecord(value) && typeof value.asPromise === 'function'),
  db: rule("the driver's Db", (value) => isRecord(value) && typeof value.databaseName === 'string'),
};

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

/** The way to the database, whoever opened it. */
export class MongoLink {
  /** False on a standalone server, which has neither transactions nor change streams. */
  isReplicated = false;
  private database: mongo.Db | undefined;
  private ownClient: mongo.MongoClient | undefined;

  constructor(private readonly options: MongoBackendOptions) {
    checkOptions('MongoBackend', options, RULES);
    if (Object.values(options ?? {}).filter((value) => value !== undefined).length !== 1) {
      throw invalidOption('MongoBackend needs exactly one of "uri", "connection" and "db".');
    }
  }

  get db(): mongo.Db {
    if (!this.database) throw new DeemeError('CLOSED', 'This MongoBackend is not open. Call open() first.');
    return this.database;
  }

  get client(): mongo.MongoClient {
    const db = this.db as mongo.Db & { client: mongo.MongoClient };
    return db.client;
  }

  /** Majority, unless the application chose otherwise for its connection. */
  get writeConcern(): mongo.WriteConcernSettings {
    const chosen = this.db.writeConcern;
    // With w: 0 no write could tell whether it had won a race.
    if (chosen?.w) return chosen as mongo.WriteConcernSettings;
    return { ...(chosen as mongo.WriteConcernSettings | undefined), w: 'majority' };
  }

  /** A collection that reads from the primary, so that every finished write is seen. */
  collection<Row extends mongo.Document>(name: string): mongo.Collection<Row> {
    return this.db.collection<Row>(name, {
      readPreference: 'primary',
      readConcern: { level: 'local' },
      writeConcern: this.writeConcern,
      ...BSON_OPTIONS,
    });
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
      return (await send()).cursor as FirstReply<Row>;
    }
  }

  async open(): Promise<void> {
    const { uri, connection, db } = this.options;
    this.database = db ?? (connection ? await databaseOf(connection) : (await this.connect(uri!)).db());
    const hello = await this.db.command({ hello: 1 });
    this.isReplicated = Boolean(hello.setName) || hello.msg === 'isdbgrid';
  }

  async close(): Promise<void> {
    const client = this.ownClient;
    this.database = this.ownClient = undefined;
    await client?.close();
  }

  private async connect(uri: string): Promise<mongo.MongoClient> {
    if (!/[?&]serverSelectionTimeoutMS=/i.test(uri)) {
      const probe = newClient(uri, { serverSelectionTimeoutMS: FIRST_CONTACT_TIMEOUT });
      await probe.connect().finally(() => probe.close());
    }
    this.ownClient = newClient(uri);
    return this.ownClient.connect();
  }
}

function newClient(uri: string, options?: mongo.MongoClientOptions): mongo.MongoClient {
  try {
    return new mongoose.mongo.MongoClient(uri, options);
  } catch (error) {
    // The driver's error may quote the URI, so it is not kept as the cause.
    const reason = withoutPasswords((error as Error).message.replaceAll(uri, 'the URI'));
    throw invalidOption(`The "uri" is not a MongoDB connection string: ${reason}`);
  }
}

async function databaseOf(connection: Connection): Promise<mongo.Db> {
  const { db } = await connection.asPromise();
  if (db) return db;
  throw new DeemeError('UNREACHABLE', 'The Mongoose connection was never opened. Connect it before its first use.');
}
