import { DeemeError } from '../emitter/deeme-error.js';

/** Throw it from a handler when trying again cannot help. The job is dead at once. */
export class PermanentError extends DeemeError {
  constructor(message = 'The job cannot succeed.', options?: { cause?: unknown }) {
    super('PERMANENT', message, options);
  }
}

const NOT_WORTH_RETRYING = ['PERMANENT', 'PAYLOAD_CORRUPT', 'BAD_SIGNATURE', 'PORTABLE_CLOSURE', 'NOT_LISTED'];

export function isPermanent(error: unknown): boolean {
  try {
    return error instanceof DeemeError && NOT_WORTH_RETRYING.includes(error.code);
  } catch {
    // Even `instanceof` throws for a revoked proxy.
    return false;
  }
}
