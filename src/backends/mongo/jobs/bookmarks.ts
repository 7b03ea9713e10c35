import type { Place } from './job-row.js';

/** A queue is busy once this process has claimed that many of its jobs, with no pause of `COOLS_AFTER` ms. */
const BUSY_ROWS = 300;
const COOLS_AFTER = 10_000;

/** How long a bookmark is trusted without a look at the true head. It bounds the disorder when a notice is lost. */
const TRUSTED_FOR = 2000;

interface Traffic {
  claimed: number;
  claimedAt: number;
  /** No claimable row is known to lie before it. */
  place: Place | undefined;
  checkedAt: number;
  /** The earliest row that was announced since the current read began; null if one came whose place is unknown. */
  announced: Place | null | undefined;
  /** A survey has promised that the next claims find all that there is. */
  mustVerify: boolean;
  lapsesDueAt: number;
  lease: number;
}

export function earlierOf(a: Place, b: Place | undefined): Place {
  return !b || a.rank < b.rank || (a.rank === b.rank && a.at < b.at) ? a : b;
}

/**
 * MongoDB keeps deleted index entries for minutes, and a scan from the head of a lane steps over each of them. On a
 * busy queue that would cost more than the jobs do. So claims resume from where the head was last seen.
 */
export class Bookmarks {
  private readonly queues = new Map<string, Traffic>();
  private prunedAt = 0;

  isBusy(queue: string): boolean {
    return this.busy(queue) !== undefined;
  }

  /** Where a claim may start reading, if not at the head. */
  open(queue: string): Place | undefined {
    const traffic = this.busy(queue);
    if (!traffic) return undefined;
    traffic.announced = undefined;
    return performance.now() - traffic.checkedAt < TRUSTED_FOR ? traffic.place : undefined;
  }

  /**
   * Records a read that began at `from`. `head` is its first row, unless it skipped some. Answers whether there may
   * be rows before the bookmark that a survey has promised.
   */
  read(queue: string, from: Place | undefined, head: Place | undefined, isShort: boolean): boolean {
    const traffic = this.busy(queue);
    if (!traffic) return false;
    const isUnverified = Boolean(from) && isShort && traffic.mustVerify;
    const place = head ?? traffic.place;
    if (!from && head) traffic.checkedAt = performance.now();
    if (!from && isShort) traffic.mustVerify = false;
    traffic.place =
      place && traffic.announced !== null && !isUnverified ? earlierOf(place, traffic.announced) : undefined;
    return isUnverified;
  }

  /** Answers whether the queue has just become busy. */
  claimed(queue: string, rows: number, lease: number): boolean {
    const now = performance.now();
    // A future's queue is claimed from once and never named again.
    if (now - this.prunedAt > COOLS_AFTER) {
      this.prunedAt = now;
      for (const name of this.queues.keys()) this.warm(name);
    }
    const fresh = {
      claimed: 0,
      place: undefined,
      checkedAt: 0,
      announced: undefined,
      mustVerify: false,
      lapsesDueAt: 0,
    };
    const traffic = this.warm(queue) ?? { ...fresh, claimedAt: now, lease };
    this.queues.set(queue, Object.assign(traffic, { claimed: traffic.claimed + rows, claimedAt: now, lease }));
    return traffic.claimed >= BUSY_ROWS && traffic.claimed - rows < BUSY_ROWS;
  }

  /** Rows became claimable: the earliest at `place`, or anywhere. */
  announce(queue: string, place?: Place): void {
    const traffic = this.queues.get(queue);
    if (!traffic) return;
    traffic.announced = place && traffic.announced !== null ? earlierOf(place, traffic.announced) : null;
    traffic.place = place && traffic.place && earlierOf(place, traffic.place);
  }

  /** Whether a survey may say "ready" without looking, and leave the looking to the claims. */
  vouchesFor(queue: string): boolean {
    const traffic = this.busy(queue);
    if (!traffic?.place || performance.now() - traffic.checkedAt >= TRUSTED_FOR) return false;
    return (traffic.mustVerify = true);
  }

  /** The running lane has as many deleted entries, so a busy queue's is searched three times per lease. */
  areLapsesDue(queue: string): boolean {
    const traffic = this.busy(queue);
    if (!traffic) return true;
    const now = performance.now();
    if (now < traffic.lapsesDueAt) return false;
    traffic.lapsesDueAt = now + traffic.lease / 3;
    return true;
  }

  private warm(queue: string): Traffic | undefined {
    const traffic = this.queues.get(queue);
    if (traffic && performance.now() - traffic.claimedAt > COOLS_AFTER) this.queues.delete(queue);
    return this.queues.get(queue);
  }

  private busy(queue: string): Traffic | undefined {
    const traffic = this.warm(queue);
    return traffic && traffic.claimed >= BUSY_ROWS ? traffic : undefined;
  }
}
