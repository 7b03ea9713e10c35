import { inEmptyContext } from '../../foundation/empty-context.js';
import type { MongoLink } from './mongo-link.js';

const SYNC_EVERY = 30_000;

/** The database's time, carried forward on this process's monotonic clock. The wall clock plays no part. */
export class ServerClock {
  private offset = performance.timeOrigin;
  private uncertainty = Infinity;
  private latest = 0;
  private timer: NodeJS.Timeout | undefined;

  constructor(private readonly link: MongoLink) {}

  now(): number {
    const estimate = Math.floor(performance.now() + this.offset);
    // A small correction must not reorder jobs. A large one means that the server's clock was set back.
    if (estimate > this.latest || estimate < this.latest - 1000) this.latest = estimate;
    return this.latest;
  }

  async start(): Promise<void> {
    for (let samples = 0; samples < 3; samples++) await this.sync();
    this.latest = 0;
    this.timer = inEmptyContext(() => setInterval(() => void this.sync().catch(() => undefined), SYNC_EVERY).unref());
  }

  stop(): void {
    clearInterval(this.timer);
    this.uncertainty = Infinity;
  }

  private async sync(): Promise<void> {
    const asked = performance.now();
    const { localTime } = await this.link.db.command({ hello: 1 });
    const answered = performance.now();
    const offset = (localTime as Date).getTime() - (asked + answered) / 2;
    const uncertainty = (answered - asked) / 2 + 1;
    if (uncertainty <= this.uncertainty) {
      this.offset = offset;
      this.uncertainty = uncertainty;
    } else {
      // The middle of a slow answer may be far off, as after a wait for a primary. Its two ends are certain.
      this.offset = Math.min(Math.max(this.offset, offset - uncertainty), offset + uncertainty);
    }
  }
}
