import { LONGEST_TIMER } from './duration.js';
import { inEmptyContext } from './empty-context.js';

/** One timer that can be set again. A time beyond Node's limit rings early, so the owner must check and reset it. */
export class Alarm {
  private timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly ring: () => void,
    private readonly keepsProcessAlive = true,
  ) {}

  set(milliseconds: number): void {
    this.clear();
    this.timer = inEmptyContext(() => setTimeout(this.ring, Math.min(Math.max(milliseconds, 1), LONGEST_TIMER)));
    if (!this.keepsProcessAlive) this.timer.unref();
  }

  clear(): void {
    clearTimeout(this.timer);
  }
}
