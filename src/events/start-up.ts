import type { BackendUse } from '../backends/backend-use.js';
import type { Binder } from './binder.js';
import type { Changes } from './changes.js';

/** What must have happened before subscriptions are read. */
export class StartUp {
  /** Set by a framework while it boots: subscribes the handlers that it has found so far. */
  discover: (() => void) | undefined;
  private isOpened = false;

  constructor(
    private readonly use: BackendUse,
    private readonly changes: Changes,
    private readonly binder: Binder,
  ) {}

  get isComplete(): boolean {
    return this.isOpened && this.discover === undefined;
  }

  /** Resolves when the backend is open, and the changes that were called before this have been made. */
  async ready(): Promise<void> {
    this.discover?.();
    const { pending } = this.changes;
    await this.open();
    await pending;
  }

  async open(): Promise<void> {
    await this.use.open();
    this.binder.runPortables();
    this.isOpened = true;
  }
}
