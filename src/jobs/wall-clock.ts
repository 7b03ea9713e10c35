const DAY = 864e5;

/** Making a format takes far longer than using one. */
const formats = new Map<string, Intl.DateTimeFormat>();

/** The clock of a time zone. A reading is what it shows, given as the instant at which a clock in UTC shows that. */
export class WallClock {
  private readonly format: Intl.DateTimeFormat;

  constructor(timeZone: string) {
    this.format = formats.get(timeZone) ?? new Intl.DateTimeFormat('en-US', { timeZone, timeZoneName: 'longOffset' });
    formats.set(timeZone, this.format);
  }

  /** The reading at `instant`, unless the clock was put back and has not caught up yet. */
  highestReadingBy(instant: number): number {
    const [before, now] = [this.offsetAt(instant - DAY), this.offsetAt(instant)];
    if (before <= now) return instant + now;
    return Math.max(instant + now, this.changeBetween(instant - DAY, instant) - 1 + before);
  }

  /** The first instant at which the clock shows `reading`, or jumps over it. */
  firstReaches(reading: number): number {
    const [before, after] = [this.offsetAt(reading - DAY), this.offsetAt(reading + DAY)];
    const offset = [before, after].find((each) => this.offsetAt(reading - each) === each);
    return offset === undefined ? this.changeBetween(reading - after, reading - before) : reading - offset;
  }

  /** The first instant that has another offset than `from`. */
  private changeBetween(from: number, to: number): number {
    const offset = this.offsetAt(from);
    while (to - from > 1) {
      const middle = Math.floor((from + to) / 2);
      if (this.offsetAt(middle) === offset) from = middle;
      else to = middle;
    }
    return to;
  }

  private offsetAt(instant: number): number {
    const [, sign, hours = 0, minutes = 0] = /GMT(.)(\d\d):(\d\d)/.exec(this.format.format(instant)) ?? [];
    return (sign === '+' ? 1 : -1) * (Number(hours) * 60 + Number(minutes)) * 60_000;
  }
}
