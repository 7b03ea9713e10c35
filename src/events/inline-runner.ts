import { isThenable, listenerFailed, unheard } from '../emitter/listener-errors.js';
import type { Activity } from '../foundation/activity.js';
import type { Engine } from '../jobs/engine.js';
import type { Carrier } from '../jobs/interceptors.js';
import { isObservable, lastValueOf, resultOf } from '../jobs/observables.js';
import { success } from '../jobs/outcomes.js';
import type { Run } from '../jobs/run.js';
import type { Runtime } from '../jobs/runtime.js';
import { invoke } from './callee.js';
import type { Name } from './event-names.js';
import type { Listeners } from './listeners.js';
import type { Step } from './router.js';
import type { Subscriber } from './subscriber.js';

/** One emit on its way through its inline handlers. */
export class InlineEmit {
  /** Made when the first handler needs it, unless the emit already has one. */
  id: string | undefined = undefined;
  carrier: Carrier | undefined = undefined;
  /** The stored `once` steps that it has won, each with the delivery that stands in for it after a crash. */
  won: ReadonlyMap<Step, Run> | undefined = undefined;
  nextStep = 0;
  failure: { error: unknown } | undefined = undefined;

  /** With `isSafe` the caller gets no error. */
  constructor(
    readonly name: Name,
    readonly args: readonly unknown[],
    readonly steps: readonly Step[],
    readonly isSafe: boolean,
  ) {}
}

/**
 * Runs the handlers of an emit that live in this process: all of them, in order, each awaited. The first error is the
 * caller's, and later ones are reported. No `async` function is entered until a handler returns a promise.
 */
export class InlineRunner {
  /** How many emits are on the call stack. */
  depth = 0;
  private readonly runtime: Runtime;
  private readonly done = Promise.resolve();

  constructor(
    private readonly engine: Engine,
    private readonly listeners: Listeners,
    private readonly subscriber: Subscriber,
  ) {
    this.runtime = engine.runtime;
    engine.handlerFrames.push(this.callInlineHandlers.name, this.awaitInlineHandlers.name);
  }

  /** Never throws, but may reject. */
  run(emit: InlineEmit): Promise<void> {
    if (emit.steps.length === 0 && emit.name === 'error') {
      if (!emit.isSafe) return Promise.reject(unheard(emit.args[0]));
      this.runtime.reporter.log(unheard(emit.args[0]));
    }
    const { calls } = this.runtime;
    calls.begin();
    const pending = this.callInlineHandlers(emit);
    if (pending !== undefined) return this.awaitInlineHandlers(emit, pending, calls);
    calls.end();
    return emit.failure ? Promise.reject(emit.failure.error) : this.done;
  }

  /** An error of an `error` listener goes to the log: sent back to them, it could go round for ever. */
  report(name: Name, cause: unknown): void {
    const { reporter } = this.runtime;
    if (name === 'error') reporter.log(listenerFailed(name, cause));
    else reporter.failure(listenerFailed(name, cause));
  }

  /** Goes on until a handler returns a promise or an Observable, and returns what to wait for. */
  private callInlineHandlers(emit: InlineEmit): PromiseLike<unknown> | undefined {
    let pending: PromiseLike<unknown> | undefined;
    this.depth++;
    while (pending === undefined && emit.nextStep < emit.steps.length) {
      const step = emit.steps[emit.nextStep++]!;
      try {
        const result = step.once || step.listener?.once ? this.callOnce(step, emit) : this.call(step, emit);
        if (isThenable(result)) pending = result;
        else if (isObservable(result)) pending = lastValueOf(result, this.runtime.overdue);
      } catch (error) {
        this.fail(emit, error);
      }
    }
    this.depth--;
    return pending;
  }

  private async awaitInlineHandlers(emit: InlineEmit, first: PromiseLike<unknown>, calls: Activity): Promise<void> {
    for (let pending: typeof first | undefined = first; pending; pending = this.callInlineHandlers(emit)) {
      try {
        const value = await pending;
        if (isObservable(value)) await lastValueOf(value, this.runtime.overdue);
      } catch (error) {
        this.fail(emit, error);
      }
    }
    calls.end();
    if (emit.failure) throw emit.failure.error;
  }

  private fail(emit: InlineEmit, error: unknown): void {
    if (emit.failure || emit.isSafe) this.report(emit.name, error);
    else emit.failure = { error };
  }

  private call(step: Step, emit: InlineEmit): unknown {
    const { callee } = step;
    if (callee.wantsContext || !this.runtime.interceptors.isEmpty) return this.callInContext(step, emit);
    // Nearly every emit has one argument, and a plain call is quicker than `apply`.
    const { args } = emit;
    return args.length === 1 ? callee.fn.call(callee.self, args[0]) : Reflect.apply(callee.fn, callee.self, args);
  }

  private callInContext({ callee, data }: Step, emit: InlineEmit): unknown {
    const { runtime } = this;
    const context = {
      event: String(emit.name),
      id: (emit.id ??= runtime.ids.next()),
      attempt: 1,
      signal: runtime.overdue.signal,
      data: data === undefined ? undefined : runtime.codec.decode(data),
    };
    return invoke(runtime, callee, { context, args: emit.args, carrier: emit.carrier, lag: undefined });
  }

  private async callOnce(step: Step, emit: InlineEmit): Promise<void> {
    const { listener } = step;
    const run = emit.won?.get(step);
    if (!run) {
      if (!step.once && this.subscriber.spend(listener!)) await resultOf(this.call(step, emit), this.runtime.overdue);
      return;
    }
    if (listener) this.subscriber.spend(listener);
    try {
      await resultOf(this.call(step, emit), this.runtime.overdue);
    } finally {
      if (listener) await this.listeners.drop(listener);
      await this.engine.settler.settle(run, success(run));
    }
  }
}
