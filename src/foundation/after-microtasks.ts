import { nextTick } from 'node:process';

/** Calls `work` once all that the current answer or timer has woken has had its turn, and before any other I/O. */
export function afterMicrotasks(work: () => void): void {
  // A tick that is queued from a microtask runs after all microtasks.
  void Promise.resolve().then(() => nextTick(work));
}
