import { DeemeError } from './deeme-error.js';
import { isError, messageOf } from './thrown.js';
import { showName } from './trace.js';

export { isError, messageOf };

export function listenerFailed(event: string | symbol, cause: unknown): DeemeError {
  return new DeemeError('HANDLER_FAILED', `Event ${showName(event)} failed: ${messageOf(cause)}`, { cause });
}

/** What an `error` event throws when nobody listens. */
export function unheard(error: unknown): Error {
  if (isError(error)) return error;
  const message = `An "error" event had no listener: ${messageOf(error)}. Add one with catch().`;
  return new DeemeError('UNHANDLED_ERROR', message, { cause: error });
}

export function assertListener(listener: unknown): void {
  if (typeof listener === 'function') return;
  throw new DeemeError(
    'INVALID_ARGUMENT',
    `A listener must be a function, but this one is of type ${typeof listener}.`,
  );
}

export function isThenable(value: unknown): value is PromiseLike<unknown> {
  return value !== undefined && typeof (value as PromiseLike<unknown> | null)?.then === 'function';
}
