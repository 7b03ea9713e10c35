import mongoose, { type mongo } from 'mongoose';
import { DeemeError } from '../../emitter/deeme-error.js';
import type { Translate } from '../bson-copies.js';
import { labelOf, Request, type RequestWatch } from './request-watch.js';
import { finalError, lacksMajority } from './storage-error.js';

type Method = (...args: unknown[]) => Promise<unknown>;

/** The methods of a collection that make one call, each with the position of its options. */
const OPTIONS_AT = {
  bulkWrite: 1,
  countDocuments: 1,
  createIndex: 1,
  createIndexes: 1,
  deleteMany: 1,
  deleteOne: 1,
  distinct: 2,
  findOne: 1,
  findOneAndDelete: 1,
  findOneAndReplace: 2,
  findOneAndUpdate: 2,
  insertMany: 1,
  insertOne: 1,
  replaceOne: 2,
  updateMany: 2,
  updateOne: 2,
} satisfies Partial<Record<keyof mongo.Collection, number>>;

/** The original stays as it is: it may be the application's. */
function overriding<Target extends object>(target: Target, overrides: object): Target {
  return Object.assign(Object.create(target) as Target, overrides);
}

/** `mayBeLong`: its queries are the application's, and may take any time. */
export function watchedCollection<Row extends mongo.Document>(
  collection: mongo.Collection<Row>,
  watch: RequestWatch,
  mayBeLong: boolean,
  translate?: Translate,
): mongo.Collection<Row> {
  const overrides: Record<string, unknown> = {};
  for (const [name, at] of Object.entries(OPTIONS_AT)) {
    const method = collection[name as keyof typeof OPTIONS_AT] as Method;
    const buildsIndex = name.startsWith('createIndex');
    overrides[name] = (...args: unknown[]): Promise<unknown> => {
      const request = buildsIndex ? new Request(true, collection.collectionName) : new Request(mayBeLong);
      request.isBulky = mayBeLong && name === 'insertMany';
      if (translate) args = translate(args);
      if (name === 'distinct') args[1] ??= {};
      args[at] = { ...(args[at] as object | undefined), ...request.options };
      return watch.run(request, () => method.apply(collection, args));
    };
  }
  for (const name of ['find', 'aggregate'] as const) {
    overrides[name] = (query: never, options?: object): mongo.AbstractCursor => {
      const request = Object.assign(new Request(mayBeLong), { isBulky: mayBeLong });
      if (translate) query = translate(query);
      return watchCursor(collection[name](query, { ...options, ...request.options }), request, watch);
    };
  }
  return overriding(collection, overrides);
}

/** The driver gives a cursor's signal only to its first request, so a silent later one would keep its connection. */
export function abortWith(cursor: mongo.AbstractCursor, signal: AbortSignal): void {
  Object.assign((cursor as unknown as { cursorOptions?: object }).cursorOptions ?? {}, { signal });
}

function watchCursor(cursor: mongo.AbstractCursor, request: Request, watch: RequestWatch): mongo.AbstractCursor {
  abortWith(cursor, request.options.signal);
  for (const name of ['toArray', 'hasNext', 'next'] as const) {
    const read = (cursor[name] as Method).bind(cursor);
    let isStarting = false;
    (cursor[name] as Method) = (): Promise<unknown> => {
      // They call each other, and a row that has arrived needs no watching.
      if (isStarting || request.reject || (name !== 'toArray' && cursor.bufferedCount() > 0)) return read();
      isStarting = true;
      const result = watch.run(request, read);
      isStarting = false;
      return result;
    };
  }
  const close = cursor.close.bind(cursor);
  cursor.close = (): Promise<void> =>
    cursor.id?.isZero() === false
      ? watch.run(new Request(false, 'killCursors'), close).catch(() => undefined)
      : close();
  return cursor;
}

export function watchedDb(db: mongo.Db, watch: RequestWatch, translate?: Translate): mongo.Db {
  const commandOn =
    (target: Pick<mongo.Db, 'command'>): mongo.Db['command'] =>
    (command, options) => {
      if (translate) command = translate(command);
      const request = new Request();
      const { signal, comment } = request.options;
      return watch.run(request, () => target.command({ ...command, comment }, { ...options, signal }));
    };
  const admin = (): mongo.Admin => overriding(db.admin(), { command: commandOn(db.admin()) });
  return overriding(db, { command: commandOn(db), admin });
}

export function watchedClient(client: mongo.MongoClient, watch: RequestWatch): mongo.MongoClient {
  const startSession = (options?: mongo.ClientSessionOptions): mongo.ClientSession =>
    watchSession(client.startSession(options), watch);
  return overriding(client, { startSession });
}

/** The driver cannot abort these calls, and may yet repeat them. So a session that loses one is not used again. */
function watchSession(session: mongo.ClientSession, watch: RequestWatch): mongo.ClientSession {
  let isEnding = false;
  for (const name of ['commitTransaction', 'abortTransaction'] as const) {
    const end = session[name].bind(session);
    session[name] = (): Promise<void> =>
      watch.run(new Request(false, labelOf(session.id)), end).catch((error: unknown) => {
        if (!(error instanceof DeemeError) && !lacksMajority(error)) throw error;
        if (!isEnding) {
          isEnding = true;
          session.endSession().catch(() => undefined);
        }
        // `withTransaction` needs an error with labels to look at. With no label, it does not try again.
        const cause = finalError(error);
        throw new mongoose.mongo.MongoError(cause.message, { cause });
      });
  }
  return session;
}
