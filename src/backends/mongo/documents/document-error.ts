import type { mongo } from 'mongoose';
import { documentTooLarge, DuplicateKeyError, updateRejected } from '../../contract/document-errors.js';
import { codeOf, DUPLICATE_KEY, storageError } from '../storage-error.js';
import { DeemeError } from '../../../emitter/deeme-error.js';
import { quote } from '../../../foundation/options.js';

/** BadValue, TypeMismatch and PathNotViable. */
const MISFITS: readonly unknown[] = [2, 14, 28];
/** BSONObjectTooLarge, and an update's result that is. */
const TOO_LARGE: readonly unknown[] = [10334, 17419, 17420];
/** Keys that a geo, hashed or compound index cannot take. The server's message holds the whole document. */
const UNINDEXABLE: readonly unknown[] = [171, 16755, 16766];

export function isBulkWriteError(error: unknown): error is mongo.MongoBulkWriteError {
  return (error as Error).name === 'MongoBulkWriteError';
}

/** Whether the driver refused a document for its size, which it does before it sends anything. */
export function isOversized(error: unknown): boolean {
  const { name, message } = error as Error;
  return name === 'RangeError' || /larger than the maximum size|object to insert too large/.test(message);
}

/** The server's messages for these errors quote stored values, so they are not kept, not even as the cause. */
export function writeError(collection: string, error: unknown, isUpdate: boolean): Error {
  const code = codeOf(error);
  if (code === DUPLICATE_KEY) {
    const index = / index: (.+?) (?:collation: |dup key)/.exec((error as Error).message)?.[1];
    return new DuplicateKeyError(collection, index ?? 'unknown');
  }
  if (TOO_LARGE.includes(code) || isOversized(error)) return documentTooLarge(collection);
  if (isUpdate && MISFITS.includes(code)) return updateRejected(collection);
  if (!UNINDEXABLE.includes(code)) return storageError(error);
  return new DeemeError(
    'STORAGE_FAILED',
    `An index of ${quote(collection)} cannot take a document's value (MongoDB code ${String(code)}). ` +
      'Check its geo fields, and that no compound or hashed index meets arrays that it cannot hold.',
  );
}
