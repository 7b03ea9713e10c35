/** Counts work that is under way, so that others can wait for all of it to end. */
export class Activity {
  private count = 0;
  private waiters: (() => void)[] = [];

  get isIdle(): boolean {
    return this.count === 0;
  }

  begin(): void {
    this.count++;
  }

  readonly end = (): void => {
    if (--this.count > 0 || this.waiters.length === 0) return;
    for (const wake of this.waiters.splice(0)) wake();
  };

  /** Returns a promise of its own, so a rejection that the caller ignores is still reported as unhandled. */
  track<T>(work: Promise<T>): Promise<T> {
    this.begin();
    return work.finally(this.end);
  }

  async idle(): Promise<void> {
    while (this.count > 0) await new Promise<void>((resolve) => this.waiters.push(resolve));
  }
}
