import { DeemeError } from '../emitter/deeme-error.js';
import type { Backend } from './contract/backend.js';

/** One owner's share in a backend: it opens on first use, tries again after a failure, and closes once. */
export class BackendUse {
  /** Lets hot paths skip the `await` of `open`. */
  isOpen = false;
  isClosed = false;
  private opening: Promise<void> | undefined;

  constructor(
    private readonly backend: Backend,
    private readonly owner: string,
  ) {}

  async open(): Promise<void> {
    this.assertNotClosed();
    await (this.opening ??= this.backend.open().then(
      () => void (this.isOpen = !this.isClosed),
      (error: unknown) => {
        this.opening = undefined;
        throw error;
      },
    ));
  }

  assertNotClosed(): void {
    if (!this.isClosed) return;
    throw new DeemeError('CLOSED', `This ${this.owner} is closed. Make the call before close(), or make a new one.`);
  }

  async close(): Promise<void> {
    if (this.isClosed) return;
    this.isClosed = true;
    this.isOpen = false;
    await this.opening?.then(
      () => this.backend.close(),
      () => undefined,
    );
  }
}
