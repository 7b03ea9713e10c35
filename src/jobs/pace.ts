/** How far ahead a worker may claim, in milliseconds of work. */
const HORIZON = 100;

/** How many jobs a consumer has shown that it can start within the horizon. */
export class Pace {
  private count = 0;
  private countedAt = 0;

  ahead(now: number): number {
    return Math.floor(this.decayed(now));
  }

  /** A slow job counts for nothing: ten that end together say nothing about the next ten. */
  finished(startedAt: number, now: number): void {
    this.count = this.decayed(now) + Math.max(0, 1 - (now - startedAt) / HORIZON);
    this.countedAt = now;
  }

  forget(): void {
    this.count = 0;
  }

  private decayed(now: number): number {
    return this.count * Math.exp((this.countedAt - now) / HORIZON);
  }
}
