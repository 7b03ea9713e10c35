/** Counts work that is under way, so that others can wait for all of it to end. */
export class Activity {
  private count = 0;
  private wakeAt = 0;
  private waiters: (() => void)[] = [];

  get isIdle(): boolean {
    return this.count === 0;
  }

  begin(): void {
    this.count++;
  }

  readonly end = (): void => {
    if (--this.count > this.wakeAt || this.waiters.length === 0) return;
    for (const wake of this.waiters.splice(0)) wake();
  };

  /** Returns a promise of its own, so a rejection that the caller ignores is still reported as unhandled. */
  track<T>(work: Promise<T>): Promise<T> {
    this.begin();
    return work.finally(this.end);
  }

  /** `except` is how much of the work is itself waiting for the caller. */
  async idle(except = 0): Promise<void> {
    this.wakeAt = Math.max(this.wakeAt, except);
    while (this.count > except) await new Promise<void>((resolve) => this.waiters.push(resolve));
  }
}
