import { DeemeError } from '../../emitter/deeme-error.js';
import { quote } from '../../foundation/options.js';

/** A write would give two documents the same key in a unique index. */
export class DuplicateKeyError extends DeemeError {
  constructor(
    readonly collection: string,
    readonly index: string,
  ) {
    super(
      'DUPLICATE_KEY',
      `Another document in ${quote(collection)} has the same key in the unique index ${quote(index)}. ` +
        'Use another value, or update that document.',
    );
  }
}

export function updateRejected(collection: string): DeemeError {
  return new DeemeError(
    'UPDATE_REJECTED',
    `The update does not fit what is stored in ${quote(collection)}: a field on its path holds null or a value of ` +
      'another type. Give that field a whole value with updateSet() first.',
  );
}

export function documentTooLarge(collection: string): DeemeError {
  return new DeemeError(
    'DOCUMENT_TOO_LARGE',
    `A document in ${quote(collection)} would pass MongoDB's limit of 16 MiB. Split it, or keep large data elsewhere.`,
  );
}

const INDEX_PROBLEMS = {
  duplicates: 'stored documents have duplicate keys. Change or remove them, then start again.',
  conflict: 'an index with its name or its keys exists with other options. Drop that one, or declare it as it is.',
};

export function indexFailed(collection: string, index: string, problem: keyof typeof INDEX_PROBLEMS): DeemeError {
  return new DeemeError(
    'INDEX_FAILED',
    `The index ${quote(index)} on ${quote(collection)} cannot be built: ${INDEX_PROBLEMS[problem]}`,
  );
}
