import type { Permits, QueueStore, Rate } from '../contract/queue-store.js';
import type { Notices } from '../notices.js';
import type { MemoryClock } from './memory-clock.js';

export class MemoryQueueStore implements QueueStore {
  readonly paused = new Set<string>();
  private readonly grants = new Map<string, { at: number; count: number }[]>();

  constructor(
    private readonly clock: MemoryClock,
    private readonly notices: Notices,
  ) {}

  async setPaused(queue: string, paused: boolean): Promise<void> {
    if (paused) this.paused.add(queue);
    else this.paused.delete(queue);
    this.notices.publish({ kind: 'control', queue });
  }

  async pausedQueues(): Promise<string[]> {
    return [...this.paused];
  }

  async takePermits(queue: string, { max, per }: Rate, wanted: number): Promise<Permits> {
    const now = this.clock.now();
    const grants = (this.grants.get(queue) ?? []).filter(({ at }) => at > now - per);
    const available = Math.max(0, max - grants.reduce((used, { count }) => used + count, 0));
    const granted = Math.min(wanted, available);
    if (granted > 0) grants.push({ at: now, count: granted });
    this.grants.set(queue, grants);
    return { granted, left: available - granted, refillIn: grants[0] ? grants[0].at + per - now : 0 };
  }

  async forget(queue: string): Promise<void> {
    this.paused.delete(queue);
    this.grants.delete(queue);
  }
}
