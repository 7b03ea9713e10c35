import { DeemeError } from './deeme-error.js';
import { showName } from './trace.js';

/** A promise of an event that can stop waiting for it. So can every future chained from it. */
export interface Future<T> extends Promise<T> {
  then<A = T, B = never>(
    onFulfilled?: ((value: T) => A | PromiseLike<A>) | null,
    onRejected?: ((reason: unknown) => B | PromiseLike<B>) | null,
  ): Future<A | B>;
  catch<B = never>(onRejected?: ((reason: unknown) => B | PromiseLike<B>) | null): Future<T | B>;
  finally(onFinally?: (() => void) | null): Future<T>;
  /** Unsubscribes, and rejects whoever awaits it. False if it had already settled. */
  cancel(): boolean;
}

/** A promise of an event that can be settled early, which unsubscribes. */
export interface EventPromise<T> extends Promise<T> {
  resolve(value?: T): void;
  reject(reason?: unknown): void;
}

/** How a subscription ends the wait. */
export interface Waiter<T> {
  resolve(value: T): void;
  reject(reason: unknown): void;
  cancel(): boolean;
}

/** Subscribes for `waiter`, and returns how to unsubscribe. */
export type Subscribe<T> = (waiter: Waiter<T>) => () => void;

class ChainedFuture<T> extends Promise<T> {
  #wait: Wait<unknown> | undefined;

  joining(wait: Wait<unknown> | undefined): this {
    this.#wait = wait;
    wait?.adopt(this);
    return this;
  }

  override then<A = T, B = never>(
    onFulfilled?: ((value: T) => A | PromiseLike<A>) | null,
    onRejected?: ((reason: unknown) => B | PromiseLike<B>) | null,
  ): ChainedFuture<A | B> {
    return (super.then(onFulfilled, onRejected) as ChainedFuture<A | B>).joining(this.#wait);
  }

  cancel(): boolean {
    return this.#wait?.cancel() ?? false;
  }
}

function markHandled(promise: Promise<unknown>): void {
  void Promise.prototype.then.call(promise, undefined, () => undefined);
}

class Wait<T> implements Waiter<T> {
  readonly future: ChainedFuture<T>;
  private state: 'waiting' | 'settled' | 'cancelled' = 'waiting';
  private chain: Promise<unknown>[] = [];
  private readonly cleanUps: (() => void)[] = [];
  private settlers!: { resolve(value: T): void; reject(reason: unknown): void };

  constructor(private readonly event: string | symbol) {
    this.future = new ChainedFuture<T>((resolve, reject) => (this.settlers = { resolve, reject })).joining(this);
  }

  onEnd(cleanUp: () => void): void {
    this.cleanUps.push(cleanUp);
  }

  adopt(future: Promise<unknown>): void {
    if (this.state === 'waiting') this.chain.push(future);
    else if (this.state === 'cancelled') markHandled(future);
  }

  resolve(value: T): void {
    if (this.end('settled')) this.settlers.resolve(value);
  }

  reject(reason: unknown): void {
    if (this.end('settled')) this.settlers.reject(reason);
  }

  cancel(): boolean {
    this.chain.forEach(markHandled);
    if (!this.end('cancelled')) return false;
    this.settlers.reject(new DeemeError('CANCELLED', `The wait for event ${showName(this.event)} was cancelled.`));
    return true;
  }

  private end(state: 'settled' | 'cancelled'): boolean {
    if (this.state !== 'waiting') return false;
    this.state = state;
    this.chain = [];
    for (const cleanUp of this.cleanUps) cleanUp();
    return true;
  }
}

export function futureOf<T>(event: string | symbol, subscribe: Subscribe<T>): Future<T> {
  const wait = new Wait<T>(event);
  wait.onEnd(subscribe(wait));
  return wait.future as Promise<T> as Future<T>;
}

export function promiseOf<T>(event: string | symbol, subscribe: Subscribe<T>, signal?: AbortSignal): EventPromise<T> {
  const wait = new Wait<T>(event);
  const abort = (): void => wait.reject(signal?.reason);
  if (signal?.aborted) abort();
  else {
    wait.onEnd(subscribe(wait));
    signal?.addEventListener('abort', abort);
    wait.onEnd(() => signal?.removeEventListener('abort', abort));
  }
  return Object.assign(wait.future, {
    resolve: (value?: T): void => wait.resolve((value ?? []) as T),
    reject: (reason?: unknown): void => wait.reject(reason),
  });
}
