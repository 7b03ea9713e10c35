import type { DeemeError } from '../emitter/deeme-error.js';

const isolated = new WeakSet<object>();

export function isUnreachable(error: unknown): error is DeemeError {
  return (error as Partial<DeemeError> | null | undefined)?.code === 'UNREACHABLE';
}

/** Marks an `UNREACHABLE` that hit one connection, so that the next call may well get through. */
export function asIsolated<Failure extends Error>(error: Failure): Failure {
  isolated.add(error);
  return error;
}

export function isIsolated(error: unknown): boolean {
  return isolated.has(error as object);
}
