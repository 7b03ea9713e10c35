import { isThenable } from '../emitter/listener-errors.js';

/** As much of an rxjs `Observable` as is needed to run one. */
interface Observable {
  lift: unknown;
  subscribe(observer: { next(value: unknown): void; error(error: unknown): void; complete(): void }): {
    unsubscribe(): void;
  };
}

/** Its signal is read only once there is an Observable, because a run makes one on first use. */
export interface Abortable {
  readonly signal: AbortSignal;
}

/** Nest's own test, which holds for any copy of rxjs. */
export function isObservable(value: unknown): value is Observable {
  if (typeof value !== 'object' || value === null) return false;
  return typeof (value as Observable).subscribe === 'function' && typeof (value as Observable).lift === 'function';
}

/** Subscribes, and resolves at completion to the last value, if any. An abort unsubscribes, and rejects. */
export function lastValueOf(source: Observable, { signal }: Abortable): Promise<unknown> {
  let abort = (): void => undefined;
  return new Promise((resolve, reject) => {
    signal.throwIfAborted();
    let last: unknown;
    const subscription = source.subscribe({
      next: (value) => (last = value),
      error: reject,
      complete: () => (signal.aborted ? reject(signal.reason) : resolve(last)),
    });
    abort = (): void => {
      reject(signal.reason);
      try {
        subscription.unsubscribe();
      } catch {
        // The attempt has failed already, and a throw from a signal's listener would end the process.
      }
    };
    if (signal.aborted) abort();
    else signal.addEventListener('abort', abort);
  }).finally(() => signal.removeEventListener('abort', abort));
}

/** What a handler returned, with an Observable, or a promise of one, turned into a promise of its last value. */
export function resultOf(returned: unknown, abortable: Abortable): unknown {
  if (!isThenable(returned)) return isObservable(returned) ? lastValueOf(returned, abortable) : returned;
  return Promise.resolve(returned).then((value) => (isObservable(value) ? lastValueOf(value, abortable) : value));
}
