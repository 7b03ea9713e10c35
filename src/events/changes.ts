/** Orders changes to subscriptions as they were called. Additions overlap each other; a removal overlaps nothing. */
export class Changes {
  /** Settles after every change that has been called so far. Undefined when none is under way. */
  pending: Promise<unknown> | undefined;
  /** A change may be waiting for one of these to commit, so they must not wait for changes. */
  readonly holdingBindings = new WeakSet<object>();
  private lastRemoval: Promise<unknown> | undefined;

  /** What a call made in `transaction` must wait for. */
  pendingFor(transaction: object | undefined): Promise<unknown> | undefined {
    return transaction && this.holdingBindings.has(transaction) ? undefined : this.pending;
  }

  add<T>(change: () => Promise<T>): Promise<T> {
    const result = this.lastRemoval ? this.lastRemoval.then(change) : change();
    void this.include(result);
    return result.then();
  }

  remove(change: () => Promise<void>): Promise<void> {
    const result = this.pending ? this.pending.then(change) : change();
    const ended: Promise<void> = this.include(result).then(() => {
      if (this.lastRemoval === ended) this.lastRemoval = undefined;
    });
    this.lastRemoval = ended;
    return result.then();
  }

  private include(result: Promise<unknown>): Promise<void> {
    const ended: Promise<void> = Promise.allSettled([this.pending, result]).then(() => {
      if (this.pending === ended) this.pending = undefined;
    });
    return (this.pending = ended);
  }
}
