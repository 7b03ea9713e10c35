import { randomUUID } from 'node:crypto';
import { afterAll, afterEach, beforeAll, beforeEach, describe, expect, test } from '@jest/globals';
import mongoose from 'mongoose';
import { MemoryBackend } from '../../src/backends/memory/memory-backend.js';
import { MongoBackend } from '../../src/backends/mongo/mongo-backend.js';

export const MONGO_KINDS = ['replica set', 'standalone'];
const KNOWN_KINDS = ['memory', ...MONGO_KINDS];

/** Those that `describeBackends` runs. A Jest global `KINDS` lists them, or a variable: `KINDS='memory,replica set'`. */
const ALL_KINDS = globalThis.MEMORY_ONLY
  ? ['memory']
  : (globalThis.KINDS ?? process.env.KINDS?.split(',') ?? KNOWN_KINDS);
if (!ALL_KINDS.every((kind) => KNOWN_KINDS.includes(kind))) {
  throw new Error(`KINDS is "${ALL_KINDS}", and may hold only these: ${KNOWN_KINDS.join(', ')}.`);
}

export const STRICT_API = { version: '1', strict: true, deprecationErrors: true };

/** The URI of a database that nothing else uses. `kind` may also be 'faulty': a replica set that takes fail points. */
export function throwAwayUri(kind) {
  const server = JSON.parse(process.env.DEEME_TEST_SERVERS)[kind];
  return server.replace(/^(mongodb[^/]*\/\/[^/?]+)\/?[^?]*/, `$1/deeme_test_${randomUUID().slice(0, 13)}`);
}

/** Gives the database a user who has only `readWrite`, while the suite runs, and answers that user's URI. */
function asPlainUser(rootUri, db) {
  const [user, pwd] = [db.databaseName, randomUUID()];
  const roles = [{ role: 'readWrite', db: db.databaseName }];
  beforeAll(() => db.admin().command({ createUser: user, pwd, roles }));
  return rootUri.replace(/\/\/.*@/, `//${user}:${pwd}@`);
}

/** The tests of documents query fields that they have not indexed. All other tests run where no scan is allowed. */
function forbidScans(db) {
  beforeEach(async () => {
    const { testPath, currentTestName } = expect.getState();
    const notablescan = !/\/documents[/.]| documents: /.test(`${testPath} ${currentTestName}`);
    await db.admin().command({ setParameter: 1, notablescan });
  });
}

/**
 * Storage that is empty at the start of each test. Call it inside a `describe`.
 * - `backend()` gives a backend on that storage, as one more process would have it.
 * - `uri` and `db` reach the same database directly; they are undefined on Memory.
 * - `own(x)` closes `x` when the test ends, and returns it.
 *
 * With the Jest global `STRICT`, `uri` is that of a plain user, and `backend()` is also held to the Stable API.
 */
export function useStorage(kind) {
  const rootUri = kind === 'memory' ? undefined : throwAwayUri(kind);
  const client = rootUri && new mongoose.mongo.MongoClient(rootUri);
  const db = client?.db();
  const uri = db && globalThis.STRICT ? asPlainUser(rootUri, db) : rootUri;
  if (db && globalThis.STRICT) forbidScans(db);
  const strictClients = [];
  let memory = new MemoryBackend();
  let owned = [];

  afterEach(async () => {
    for (const closable of owned.reverse()) await closable.close();
    owned = [];
    await Promise.all(strictClients.splice(0).map((strict) => strict.close()));
    memory = new MemoryBackend();
    // Creating collections and indexes is slow, so the library's own are emptied rather than dropped.
    const collections = (await db?.collections()) ?? [];
    await Promise.all(collections.map((c) => (c.collectionName.startsWith('deeme_') ? c.deleteMany({}) : c.drop())));
  });
  afterAll(async () => {
    await db?.dropDatabase();
    await client?.close();
  });

  return {
    kind,
    uri,
    db,
    hasTransactions: kind !== 'standalone',
    backend() {
      if (!uri) return memory;
      if (!globalThis.STRICT) return new MongoBackend({ uri });
      strictClients.push(new mongoose.mongo.MongoClient(uri, { serverApi: STRICT_API }));
      return new MongoBackend({ db: strictClients.at(-1).db() });
    },
    own(closable) {
      owned.push(closable);
      return closable;
    },
  };
}

/** Runs one suite on Memory, a replica set and a standalone server, or on those of them in `kinds`. */
export function describeBackends(title, suite, kinds = ALL_KINDS) {
  const chosen = ALL_KINDS.filter((available) => kinds.includes(available));
  for (const kind of chosen) describe(`${title} (${kind})`, () => suite(useStorage(kind)));
  // Jest fails a file that has no test at all.
  if (chosen.length === 0) test.skip(`${title} (not among KINDS)`, () => {});
}
