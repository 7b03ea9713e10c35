import mongoose from 'mongoose';
import { DeemeError } from '../../emitter/deeme-error.js';

export const DUPLICATE_KEY = 11000;

export function codeOf(error: unknown): unknown {
  return (error as { code?: unknown } | null | undefined)?.code;
}

export function isTransient(error: unknown): boolean {
  return error instanceof mongoose.mongo.MongoError && error.hasErrorLabel('TransientTransactionError');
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
  const { name, message } = error as Error;
  const detail = withoutPasswords(String(message));
  if (/ServerSelection|Network|PoolCleared/.test(name)) {
    const advice = 'Check that the server is running, and that the URI names it.';
    return new DeemeError('UNREACHABLE', `MongoDB cannot be reached: ${detail}. ${advice}`, { cause: error });
  }
  return new DeemeError('STORAGE_FAILED', `MongoDB refused the call: ${detail}`, { cause: error });
}

/** The same store, with every rejection of its methods passed through `storageError`. */
export function withStorageErrors<Store extends object>(store: Store): Store {
  const rethrow = (error: unknown): never => {
    throw storageError(error);
  };
  const guarded: Record<string, unknown> = {};
  const prototype = Object.getPrototypeOf(store) as object;
  for (const name of Object.getOwnPropertyNames(prototype === Object.prototype ? store : prototype)) {
    const method = (store as Record<string, (...args: unknown[]) => unknown>)[name]!;
    if (name === 'constructor') continue;
    guarded[name] = (...args: unknown[]): unknown => {
      const result = method.apply(store, args);
      return result instanceof Promise ? result.catch(rethrow) : result;
    };
  }
  return guarded as Store;
}
