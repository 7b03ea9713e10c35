import type { Backend } from './contract/backend.js';

type Warn = (message: string) => void;

/** A trouble that was not met for this long has ended, and is news if it comes back. */
const OVER_AFTER = 5 * 60_000;

/** What a backend has to say about its set-up. Each trouble is logged once, however many instances share the backend. */
export class Warnings {
  private static readonly byBackend = new WeakMap<Backend, Warnings>();
  private readonly listeners = new Set<Warn>();
  private readonly lastMet = new Map<string, number>();

  /** Kept beside the backend, whose class users extend. */
  static of(backend: Backend): Warnings {
    if (!this.byBackend.has(backend)) this.byBackend.set(backend, new Warnings());
    return this.byBackend.get(backend)!;
  }

  listen(warn: Warn): () => void {
    this.listeners.add(warn);
    return () => void this.listeners.delete(warn);
  }

  raise(trouble: string, message: string): void {
    const [warn] = this.listeners;
    if (!warn) return;
    const isNews = performance.now() - (this.lastMet.get(trouble) ?? -Infinity) > OVER_AFTER;
    this.lastMet.set(trouble, performance.now());
    if (isNews) warn(message);
  }
}
