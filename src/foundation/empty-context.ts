import { AsyncResource } from 'node:async_hooks';

/** The symbols under which a resource holds what was entered when it was made, in the versions of Node so far. */
const CONTEXT_KEYS = ['kResourceStore', 'kAsyncLocalStorageContext', 'context_frame'];

/** Node has no call that leaves every `AsyncLocalStorage`, and this module may itself be loaded inside one. */
function emptyResource(): AsyncResource {
  const resource = new AsyncResource('Deeme');
  for (const key of Object.getOwnPropertySymbols(resource)) {
    if (CONTEXT_KEYS.includes(key.description ?? '')) Reflect.set(resource, key, undefined);
  }
  return resource;
}

const root = emptyResource();

/** Calls `work` in the caller's context. Nothing that it enters reaches the caller. */
export function inCopyOfContext<T>(work: () => T): T {
  return new AsyncResource('Deeme').runInAsyncScope(work);
}

/** Calls `work` with no `AsyncLocalStorage` entered. Nothing that it enters reaches a later call. */
export function inEmptyContext<T>(work: () => T): T {
  return root.runInAsyncScope(inCopyOfContext<T>, undefined, work);
}
