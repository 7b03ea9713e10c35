/** How far ahead a worker may claim, in milliseconds of work. */
const HORIZON = 100;

/** A few quick jobs prove little, so the allowance grows to at most this many times what was just done. */
const GROWTH = 16;

/** Longer than a claim takes, or a slow database would make a quick handler look idle. */
const MEMORY = 400;

/** How many jobs a consumer has shown that it can start within the horizon.  Its sums fade with time. */
export class Pace {
  private jobs = 0;
  private quickJobs = 0;
  private busyTime = 0;
  private fadedAt = 0;
  private claimTime = 0;

  constructor(private readonly concurrency: number) {}

  ahead(now: number): number {
    this.fade(now);
    if (this.quickJobs * GROWTH < 1) return 0;
    // What starts while a claim is under way makes room for that claim.
    const span = HORIZON + Math.min(this.claimTime, HORIZON);
    return Math.floor(Math.min(this.quickJobs * GROWTH, (this.concurrency * span * this.jobs) / this.busyTime));
  }

  finished(startedAt: number, now: number): void {
    this.fade(now);
    this.jobs++;
    this.busyTime += now - startedAt;
    // A slow job counts for nothing: ten that end together say nothing about the next ten.
    this.quickJobs += Math.max(0, 1 - (now - startedAt) / HORIZON);
  }

  claimed(askedAt: number, now: number): void {
    this.claimTime = now - askedAt;
  }

  forget(): void {
    this.jobs = this.quickJobs = this.busyTime = 0;
  }

  private fade(now: number): void {
    if (now - this.fadedAt < 1) return;
    const factor = Math.exp((this.fadedAt - now) / MEMORY);
    this.jobs *= factor;
    this.quickJobs *= factor;
    this.busyTime *= factor;
    this.fadedAt = now;
  }
}
