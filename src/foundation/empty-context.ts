import { AsyncResource } from 'node:async_hooks';

const root = new AsyncResource('Deeme');

/** Calls `work` with no `AsyncLocalStorage` entered. Nothing that it enters reaches a later call. */
export function inEmptyContext<T>(work: () => T): T {
  return root.runInAsyncScope(() => new AsyncResource('Deeme')).runInAsyncScope(work);
}
