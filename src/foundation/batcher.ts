import { setTimeout as sleep } from 'node:timers/promises';
import { afterMicrotasks } from './after-microtasks.js';
import { inEmptyContext } from './empty-context.js';
import { isIsolated, isUnreachable } from './outage.js';
import { WaitingRoom } from './waiting-room.js';

const SHORTEST_REST = 5;
const SMALL_BATCH = 200;

export interface BatchLimits<Item> {
  /** Batches under way at once. With 1, items reach `send` in the order of their calls. */
  readonly parallel: number;
  readonly maxItems: number;
  /** With `bytesOf`, a batch ends before it passes this size. A larger item travels alone. */
  readonly maxBytes?: number;
  bytesOf?(item: Item): number;
  /**
   * While calls keep coming, a small batch is followed by a rest of three times what it took, up to this many ms. That
   * trades a little delay for far fewer round trips.
   */
  readonly longestRest?: number;
  /**
   * For calls that the application can make without end. In an outage those that wait fail with the batch before
   * them, and new ones are refused once the `WaitingRoom` is full.
   */
  readonly shedsLoad?: boolean;
}

interface Call<Item, Result> {
  readonly item: Item;
  resolve(result: Result): void;
  reject(error: unknown): void;
}

/** Stands in a batch's results for an item that failed while the others did not. */
export class Failure {
  constructor(readonly error: unknown) {}
}

/**
 * Lets concurrent calls share a round trip. A call never joins a batch that has left, so its answer is no older than
 * the call itself, and a lone call waits for no timer.
 */
export class Batcher<Item, Result> {
  private waiting: Call<Item, Result>[] = [];
  private underWay = 0;
  private scheduled = false;
  private readonly room: WaitingRoom | undefined;
  private answers = 0;
  private hasLostBatch = false;

  /** `send` answers each item at its own index. If it rejects, so does every call of that batch. */
  constructor(
    private readonly send: (items: Item[]) => Promise<readonly (Result | Failure)[]>,
    private readonly limits: BatchLimits<Item>,
  ) {
    if (limits.shedsLoad) this.room = new WaitingRoom();
  }

  submit(item: Item): Promise<Result> {
    return new Promise((resolve, reject) => {
      this.room?.enter();
      this.waiting.push({ item, resolve, reject });
      this.schedule();
    });
  }

  private schedule(): void {
    if (this.scheduled || this.waiting.length === 0 || this.underWay >= this.limits.parallel) return;
    this.scheduled = true;
    // Callers that one answer woke come back together.
    afterMicrotasks(this.flush);
  }

  private readonly flush = (): void => {
    this.scheduled = false;
    while (this.waiting.length > 0 && this.underWay < this.limits.parallel) {
      // A batch serves many callers, so it belongs to the context of none.
      void inEmptyContext(() => this.dispatch(this.takeBatch()));
    }
  };

  private takeBatch(): Call<Item, Result>[] {
    const { maxItems, maxBytes = Infinity, bytesOf } = this.limits;
    let count = Math.min(this.waiting.length, maxItems);
    for (let index = 0, bytes = 0; bytesOf && index < count; index++) {
      bytes += bytesOf(this.waiting[index]!.item);
      if (bytes > maxBytes) count = Math.max(1, index);
    }
    return this.waiting.splice(0, count);
  }

  private async dispatch(calls: Call<Item, Result>[]): Promise<void> {
    this.underWay++;
    const sentAt = performance.now();
    const { answers } = this;
    try {
      const results = await this.send(calls.map((call) => call.item));
      calls.forEach((call, index) => {
        const result = results[index] as Result | Failure;
        if (result instanceof Failure) call.reject(result.error);
        else call.resolve(result);
      });
      this.answers++;
      this.hasLostBatch = false;
      this.room?.leave(calls.length);
    } catch (error) {
      const isLost = this.room !== undefined && isUnreachable(error) && answers === this.answers;
      const isOutage = isLost && (this.hasLostBatch || !isIsolated(error));
      const failed = isOutage ? calls.concat(this.waiting.splice(0)) : calls;
      for (const call of failed) call.reject(error);
      this.hasLostBatch = isLost;
      this.room?.leave(failed.length, error);
    }
    const rest = Math.min(3 * (performance.now() - sentAt), this.limits.longestRest ?? 0);
    if (rest > SHORTEST_REST && this.waiting.length > 0 && this.waiting.length < SMALL_BATCH) await sleep(rest);
    this.underWay--;
    this.schedule();
  }
}
