import mongoose from 'mongoose';
import { DeemeError } from '../../emitter/deeme-error.js';
import { asIsolated } from '../../foundation/outage.js';

export const DUPLICATE_KEY = 11000;

export const CHECK_MAJORITY =
  "Check that a majority of the replica set's members is up and holds data: an arbiter holds none.";

export function codeOf(error: unknown): unknown {
  return (error as { code?: unknown } | null | undefined)?.code;
}

export function isTransient(error: unknown): boolean {
  return error instanceof mongoose.mongo.MongoError && error.hasErrorLabel('TransientTransactionError');
}

/** Whether a write was applied, and its wait for other members ran out. */
export function lacksMajority(error: unknown): boolean {
  type Reported = { errInfo?: { wtimeout?: boolean } };
  const failure = error as Reported & { result?: { getWriteConcernError?(): Reported | undefined } };
  return Boolean((failure.errInfo ?? failure.result?.getWriteConcernError?.()?.errInfo)?.wtimeout);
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
  if (lacksMajority(error)) {
    const problem = `MongoDB could not get a write confirmed: ${detail}. The write may still take effect.`;
    return new DeemeError('UNREACHABLE', `${problem} ${CHECK_MAJORITY}`, { cause: error });
  }
  // A bulk write wraps the error that ended it.
  const kind = `${name} ${(error as { errorResponse?: Partial<Error> }).errorResponse?.name}`;
  if (/ServerSelection|Network|PoolCleared|OperationTimeout/.test(kind)) {
    const advice = 'Check that the server is running, and that the URI names it.';
    const failure = new DeemeError('UNREACHABLE', `MongoDB cannot be reached: ${detail}. ${advice}`, { cause: error });
    return kind.includes('ServerSelection') ? failure : asIsolated(failure);
  }
  return new DeemeError('STORAGE_FAILED', `MongoDB refused the call: ${detail}`, { cause: error });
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
