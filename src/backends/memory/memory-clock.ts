/** The system's time, plus what a test has skipped. */
export class MemoryClock {
  skipped = 0;

  now(): number {
    return Date.now() + this.skipped;
  }

  /** For leases and signs of life: their holders lived through a skip, and had no chance to renew. */
  unskipped(): number {
    return Date.now();
  }
}
