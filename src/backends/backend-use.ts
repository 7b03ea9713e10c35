import { DeemeError } from '../emitter/deeme-error.js';
import { inEmptyContext } from '../foundation/empty-context.js';
import { finishesWithin } from '../foundation/time-limit.js';
import { WaitingRoom } from '../foundation/waiting-room.js';
import type { Backend } from './contract/backend.js';
import { Warnings } from './warnings.js';

/** How long `close` waits for a connect that is under way: once for its end, and once for it to give up. */
const CONNECT_GRACE = 1000;

const SLOW_CONNECT = 15_000;

/** One owner's share in a backend: it opens on first use, tries again after a failure, and closes once. */
export class BackendUse {
  /** Lets hot paths skip the `await` of `open`. */
  isOpen = false;
  isClosed = false;
  private opening: Promise<void> | undefined;
  private stopListening: (() => void) | undefined;
  private readonly room = new WaitingRoom();
  private readonly leaving = new AbortController();

  constructor(
    private readonly backend: Backend,
    private readonly owner: string,
    private readonly warn?: (message: string) => void,
  ) {}

  async open(): Promise<void> {
    this.assertNotClosed();
    if (!this.isOpen) await this.room.during(() => (this.opening ??= this.connect()));
  }

  assertNotClosed(): void {
    if (this.isClosed) throw this.closedError();
  }

  async close(): Promise<void> {
    if (this.isClosed) return;
    const { opening, isOpen } = this;
    this.isClosed = true;
    this.isOpen = false;
    this.stopListening?.();
    if (!opening) return;
    const closed = opening.then(
      () => this.backend.close(),
      () => undefined,
    );
    const connected = opening.catch(() => undefined);
    if (isOpen || (await finishesWithin(connected, CONNECT_GRACE))) return closed;
    this.leaving.abort(this.closedError());
    await finishesWithin(closed, CONNECT_GRACE);
  }

  private async connect(): Promise<void> {
    const slow =
      `Still opening the database after ${SLOW_CONNECT / 1000} s. It may be building an index, which waits for ` +
      'every voting member of a replica set. Check that they are all up.';
    const timer = inEmptyContext(() => setTimeout(() => this.warn?.(slow), SLOW_CONNECT).unref());
    this.stopListening = this.warn && Warnings.of(this.backend).listen(this.warn);
    try {
      await this.backend.open(this.leaving.signal);
      this.isOpen = !this.isClosed;
    } catch (error) {
      this.opening = undefined;
      this.stopListening?.();
      throw error;
    } finally {
      clearTimeout(timer);
    }
  }

  private closedError(): DeemeError {
    return new DeemeError('CLOSED', `This ${this.owner} is closed. Make the call before close(), or make a new one.`);
  }
}
