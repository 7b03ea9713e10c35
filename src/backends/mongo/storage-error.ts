import type { mongo } from 'mongoose';
import { DeemeError } from '../../emitter/deeme-error.js';
import { asIsolated } from '../../foundation/outage.js';

export const DUPLICATE_KEY = 11000;

const FAILED_VALIDATION = 121;

/** The server is shutting down, or is no longer the primary. */
const STEP_DOWNS: readonly unknown[] = [91, 189, 10107, 11600, 11602, 13435, 13436];

/** A server, such as a mongos, lost its own connection to another. */
const LOST_BEHIND: readonly unknown[] = [6, 7, 89, 9001];

/** Node's own, which the driver passes on when it looks up a `mongodb+srv` name. */
const LOOKUP_FAILURE = /^E(NOTFOUND|NODATA|SERVFAIL|REFUSED|CONNREFUSED|TIMEOUT|AI_AGAIN)$/;

export const CHECK_MAJORITY =
  "Check that a majority of the replica set's members is up and holds data: an arbiter holds none.";

export function codeOf(error: unknown): unknown {
  return (error as { code?: unknown } | null | undefined)?.code;
}

// Errors are known by their names and fields: the client may come from another copy of the driver.
export function isTransient(error: unknown): boolean {
  return (error as Partial<mongo.MongoError> | null | undefined)?.hasErrorLabel?.('TransientTransactionError') === true;
}

export function isStepDown(error: unknown): boolean {
  return STEP_DOWNS.includes(codeOf(error));
}

/** Whether the driver has waited its full time for a server. */
export function foundNoServer(error: unknown): boolean {
  return (error as Error).name === 'MongoServerSelectionError';
}

/** Whether it found members of a replica set in that time, but no primary. */
export function lacksPrimary(error: unknown): boolean {
  const { reason, errorResponse } = error as { reason?: Partial<mongo.TopologyDescription>; errorResponse?: object };
  if (!reason) return errorResponse !== undefined && lacksPrimary(errorResponse);
  const types = [...(reason.servers?.values() ?? [])].map((server) => server.type);
  return !types.includes('RSPrimary') && types.some((type) => /^RS(Secondary|Arbiter|Other)$/.test(type));
}

export function clientClosed(options?: ErrorOptions): DeemeError {
  const remedy = 'Open it again, or close nestjs-deeme before it.';
  return new DeemeError('UNREACHABLE', `The connection to MongoDB has been closed. ${remedy}`, options);
}

/** A validator's report quotes the values that it refused. */
function failedValidation(error: unknown): boolean {
  return [error, (error as { writeErrors?: unknown }).writeErrors].flat().map(codeOf).includes(FAILED_VALIDATION);
}

/** Whether a write was applied, and its wait for other members ran out. */
export function lacksMajority(error: unknown): boolean {
  type Reported = { errInfo?: { wtimeout?: boolean } };
  const failure = error as Reported & { result?: { getWriteConcernError?(): Reported | undefined } };
  return Boolean((failure.errInfo ?? failure.result?.getWriteConcernError?.()?.errInfo)?.wtimeout);
}

/** As after a drop of the database. */
export function lacksIndex(error: unknown): boolean {
  return /hint provided does not correspond|all indexes on collection dropped|index '\w+' dropped|collection dropped/.test(
    String((error as Error | undefined)?.message),
  );
}

export function withoutPasswords(text: string): string {
  return text.replace(/(mongodb(?:\+srv)?:\/\/)\S*@/g, '$1***@');
}

/**
 * Turns a driver's error into ours. A transient transaction error stays as it is, because `withTransaction`, ours or
 * the application's, retries only on the driver's own class.
 */
export function storageError(error: unknown): Error {
  return isTransient(error) ? (error as Error) : finalError(error);
}

/** The same for an error that no transaction of the caller's could be retried on. */
export function finalError(error: unknown): Error {
  if (error instanceof DeemeError) return error;
  const { name, message, cause } = error as Error;
  if (cause instanceof DeemeError) return cause;
  const detail = withoutPasswords(String(message));
  const options = failedValidation(error) ? undefined : { cause: error };
  const unreachable = (advice: string): DeemeError =>
    new DeemeError('UNREACHABLE', `MongoDB cannot be reached: ${detail}. ${advice}`, options);
  if (lacksMajority(error)) {
    const problem = `MongoDB could not get a write confirmed: ${detail}. The write may still take effect.`;
    return new DeemeError('UNREACHABLE', `${problem} ${CHECK_MAJORITY}`, options);
  }
  if (lacksPrimary(error)) return unreachable(`The replica set has no primary. ${CHECK_MAJORITY}`);
  if (isStepDown(error)) return asIsolated(unreachable('Try again when the replica set has a primary.'));
  if (LOOKUP_FAILURE.test(String(codeOf(error)))) return unreachable('Check the host name in the URI, and your DNS.');
  // A bulk write wraps the error that ended it.
  const kind = `${name} ${(error as { errorResponse?: Partial<Error> }).errorResponse?.name}`;
  if (/Mongo(NotConnected|ClientClosed|TopologyClosed)/.test(kind)) return clientClosed(options);
  const isLost = /ServerSelection|Network|PoolCleared|PoolClosed|ServerClosed|OperationTimeout/.test(kind);
  if (isLost || LOST_BEHIND.includes(codeOf(error))) {
    const failure = unreachable('Check that the server is running, and that the URI names it.');
    return kind.includes('ServerSelection') ? failure : asIsolated(failure);
  }
  const advice = options ? '' : ". Compare the document with the collection's validator.";
  return new DeemeError('STORAGE_FAILED', `MongoDB refused the call: ${detail}${advice}`, options);
}

/** The same store, with every rejection of its methods passed through `storageError`. `onEnd` hears of each call. */
export function withStorageErrors<Store extends object>(
  store: Store,
  onEnd?: (method: string, args: readonly unknown[], error?: Error) => void,
): Store {
  const guarded: Record<string, unknown> = {};
  const prototype = Object.getPrototypeOf(store) as object;
  for (const name of Object.getOwnPropertyNames(prototype === Object.prototype ? store : prototype)) {
    const method = (store as Record<string, (...args: unknown[]) => unknown>)[name]!;
    if (name === 'constructor') continue;
    guarded[name] = (...args: unknown[]): unknown => {
      const result = method.apply(store, args);
      if (!(result instanceof Promise)) return result;
      return result.then(
        (value: unknown) => {
          onEnd?.(name, args);
          return value;
        },
        (cause: unknown) => {
          const error = storageError(cause);
          onEnd?.(name, args, error);
          throw error;
        },
      );
    };
  }
  return guarded as Store;
}
