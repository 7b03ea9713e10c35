import type { mongo } from 'mongoose';
import { codeOf, DUPLICATE_KEY, lacksIndex, withoutPasswords } from '../storage-error.js';

const UNAUTHORIZED = 13;
const TIME_LIMIT_PASSED = 50;
const FAILED_VALIDATION = 121;

/** A bad value, a wrong type, too deep, a path that is not there, a validator, parallel arrays, and too large. */
const SERVER_REFUSALS: readonly unknown[] = [2, 14, 15, 28, FAILED_VALIDATION, 171, 10334, 17419, 17420];

/** By name, since the error may come from another copy of the driver. */
export function isBulkWriteError(error: unknown): error is mongo.MongoBulkWriteError {
  return (error as Error).name === 'MongoBulkWriteError';
}

export function isServerError(error: unknown): boolean {
  return ['MongoServerError', 'MongoWriteConcernError'].includes((error as Error).name) || isBulkWriteError(error);
}

/** Two jobs were given one key at once. */
export function isKeyRace(error: unknown): boolean {
  return codeOf(error) === DUPLICATE_KEY && (error as Error).message.includes('index: line ');
}

/** Whether the server ended a write at its `maxTimeMS`, while it was writing or while it waited for a majority. */
export function isOutOfTime(error: unknown): boolean {
  const { writeErrors = [], result } = error as Partial<mongo.MongoBulkWriteError>;
  const parts = [error, result?.getWriteConcernError?.(), writeErrors].flat();
  return parts.some((part) => codeOf(part) === TIME_LIMIT_PASSED);
}

/** Whether a write failed for what a row holds, and so would fail again. An error that we do not know may pass. */
export function isRefusal(error: unknown): error is Error {
  const code = codeOf(error);
  if (code === DUPLICATE_KEY) return !isKeyRace(error);
  if (SERVER_REFUSALS.includes(code)) return !lacksIndex(error);
  // The driver could not encode it.
  const { name, message } = error as Error;
  if (name === 'MongoInvalidArgumentError') return message.includes('larger than the maximum size');
  return code === 'ERR_OUT_OF_RANGE' || code === 'ERR_BUFFER_OUT_OF_BOUNDS';
}

export function describeRefusal(what: string, { message }: Error): string {
  return `MongoDB refused ${what}: ${withoutPasswords(message).slice(0, 500)}`;
}

/** Halves a refused write until it has the items at fault, and resolves to those. `write` must be safe to repeat. */
export async function findRefused<Item>(
  items: readonly Item[],
  write: (items: readonly Item[]) => Promise<unknown>,
): Promise<[Item, Error][]> {
  try {
    if (items.length > 0) await write(items);
    return [];
  } catch (error) {
    if (!isRefusal(error)) throw error;
    if (items.length === 1) return [[items[0]!, error]];
    const half = items.length >> 1;
    return [...(await findRefused(items.slice(0, half), write)), ...(await findRefused(items.slice(half), write))];
  }
}

/** For a write that only moves stored jobs out of the way. It skips a validator that objects, if this user may. */
export async function despiteValidator<T>(write: (options: mongo.BulkWriteOptions) => Promise<T>): Promise<T> {
  try {
    return await write({});
  } catch (refusal) {
    if (codeOf(refusal) !== FAILED_VALIDATION) throw refusal;
    return write({ bypassDocumentValidation: true }).catch((error: unknown) => {
      throw codeOf(error) === UNAUTHORIZED ? refusal : error;
    });
  }
}
