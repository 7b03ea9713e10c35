import type { Notice } from './contract/backend.js';

/** Hands notices to this process's watchers. */
export class Notices {
  private readonly listeners = new Set<(notice: Notice) => void>();

  get isWatched(): boolean {
    return this.listeners.size > 0;
  }

  watch(listener: (notice: Notice) => void): () => void {
    this.listeners.add(listener);
    return () => void this.listeners.delete(listener);
  }

  publish(notice: Notice): void {
    for (const listener of this.listeners) listener(notice);
  }
}
