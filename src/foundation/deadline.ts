import { inEmptyContext } from './empty-context.js';
import { LONGEST_TIMER } from './duration.js';
import { finishesWithin } from './time-limit.js';

/** What one step or wait still gets once the deadline has passed. */
const GRACE = 1000;

/** What all steps together get once it has passed. */
const OVERTIME = 3500;

/** One time limit over all the steps of a shutdown, and over all who wait meanwhile. */
export class Deadline {
  private endsAt = Infinity;
  private overtime = OVERTIME;
  private hasPassed = false;
  private timer: NodeJS.Timeout | undefined;
  private readonly waits = new Set<() => void>();

  /** `onPassed` is called before any wait is given up. */
  constructor(
    readonly limit: number,
    private readonly onPassed: () => void,
  ) {}

  /** Only the first call counts. */
  start(): void {
    if (this.endsAt !== Infinity) return;
    this.endsAt = performance.now() + this.limit;
    const pass = (): void => {
      this.onPassed();
      this.end();
    };
    this.timer = inEmptyContext(() => setTimeout(pass, Math.min(this.limit, LONGEST_TIMER)));
  }

  /** Gives up every wait now. */
  end(): void {
    clearTimeout(this.timer);
    this.hasPassed = true;
    for (const giveUp of [...this.waits]) giveUp();
    this.waits.clear();
  }

  /** Calls `giveUp` at the deadline, unless the returned function was called before. */
  bound(giveUp: () => void): () => void {
    if (!this.hasPassed) {
      this.waits.add(giveUp);
      return () => void this.waits.delete(giveUp);
    }
    const timer = inEmptyContext(() => setTimeout(giveUp, GRACE));
    return () => clearTimeout(timer);
  }

  /** Resolves to false if the step did not end in time. It then goes on unawaited. */
  async allows(step: Promise<unknown>, atMost = LONGEST_TIMER): Promise<boolean> {
    const lateFrom = Math.max(this.endsAt, performance.now());
    const time = lateFrom - performance.now() + Math.min(GRACE, this.overtime);
    try {
      return await finishesWithin(step, Math.max(1, Math.min(time, atMost)));
    } finally {
      this.overtime = Math.max(0, this.overtime - Math.max(0, performance.now() - lateFrom));
    }
  }
}
