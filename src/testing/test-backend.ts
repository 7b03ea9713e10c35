import { MemoryBackend } from '../backends/memory/memory-backend.js';
import { aDuration, type Duration, toMilliseconds } from '../foundation/duration.js';
import { checkOptions } from '../foundation/options.js';

/** A `MemoryBackend` whose time a test can move, so that delays, backoff and schedules need no waiting. */
export class TestBackend extends MemoryBackend {
  /** Skips ahead. Follow it with `drain()` to run what has fallen due. Leases and timeouts keep to real time. */
  advance(duration: Duration): void {
    checkOptions('advance()', { duration: duration ?? null }, { duration: aDuration });
    this.clock.skipped += Math.ceil(toMilliseconds(duration));
    this.notices.publish({ kind: 'all' });
  }
}
