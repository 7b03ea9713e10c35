import { getHeapStatistics } from 'node:v8';
import { DeemeError } from '../emitter/deeme-error.js';
import { inEmptyContext } from './empty-context.js';
import { isUnreachable } from './outage.js';

const MOST_CALLS = 100_000;

/** Bounds calls with large payloads, whoever holds them. */
const MOST_HEAP_GROWTH = 1 / 4;

/** Fewer calls than this start no timer, and are never refused. */
const FEW_CALLS = 100;

/** Silence is counted in ticks, so that a burst that blocks the event loop is not taken for an outage. */
const TICK = 100;
const SILENT_TICKS = 20;

/** With half of the heap in use, a flood could take the rest before `SILENT_TICKS` have passed. */
const URGENT_TICKS = 5;

/** The error of a call that found no room. */
export class Refusal extends DeemeError {}

/**
 * Bounds the calls that wait for a database which does not answer. Only those that came since its last answer count,
 * so a backlog that moves may have any size.
 */
export class WaitingRoom {
  private waiting = 0;
  private sinceAnswer = 0;
  private timer: NodeJS.Timeout | undefined;
  private ticks = 0;
  private leastHeap = Infinity;
  private isHeapFull = false;
  private refusal: DeemeError | undefined;

  /** Throws if there is no room. Otherwise the call must `leave`. */
  enter(): void {
    if (this.isHeapFull || (this.ticks >= SILENT_TICKS && this.sinceAnswer >= MOST_CALLS)) {
      throw (this.refusal ??= new Refusal(
        'UNREACHABLE',
        `The database does not answer, and ${this.sinceAnswer} calls already wait for it, so this one was not sent. ` +
          'Check that the server is running, and repeat the call later.',
      ));
    }
    this.waiting++;
    this.sinceAnswer++;
    if (this.sinceAnswer >= FEW_CALLS) this.timer ??= inEmptyContext(() => setInterval(this.tick, TICK).unref());
  }

  /** `error` is what the calls failed with, if they did. */
  leave(calls = 1, error?: unknown): void {
    this.waiting -= calls;
    this.sinceAnswer = isUnreachable(error) ? Math.min(this.sinceAnswer, this.waiting) : 0;
    if (!this.timer || this.sinceAnswer >= FEW_CALLS) return;
    clearInterval(this.timer);
    this.timer = this.refusal = undefined;
    this.ticks = 0;
    this.isHeapFull = false;
    this.leastHeap = Infinity;
  }

  async during<T>(work: () => Promise<T>): Promise<T> {
    this.enter();
    try {
      const result = await work();
      this.leave();
      return result;
    } catch (error) {
      this.leave(1, error);
      throw error;
    }
  }

  private readonly tick = (): void => {
    const { used_heap_size: used, heap_size_limit: limit } = getHeapStatistics();
    this.ticks++;
    this.leastHeap = Math.min(this.leastHeap, used);
    const isSilent = this.ticks >= (used > limit / 2 ? URGENT_TICKS : SILENT_TICKS);
    this.isHeapFull = isSilent && used - this.leastHeap > limit * MOST_HEAP_GROWTH;
  };
}
