import { isThenable, listenerFailed, unheard } from '../emitter/listener-errors.js';
import type { Engine } from '../jobs/engine.js';
import type { Carrier } from '../jobs/interceptors.js';
import { success } from '../jobs/outcomes.js';
import type { Run } from '../jobs/run.js';
import { invoke } from './callee.js';
import type { Name } from './event-names.js';
import type { Listeners } from './listeners.js';
import type { Step } from './router.js';
import type { Subscriber } from './subscriber.js';

/** One emit, as its inline handlers see it. The id is made when the first of them needs it. */
export interface InlineEmit {
  readonly name: Name;
  readonly args: readonly unknown[];
  /** Whether the caller gets no error. */
  readonly isSafe: boolean;
  id: string | undefined;
  readonly carrier: Carrier | undefined;
  /** The stored `once` steps that this emit has won, with the delivery that stands in for it if it crashes. */
  readonly won: ReadonlyMap<Step, Run> | undefined;
}

/** Runs the handlers of an emit that live in this process. */
export class InlineRunner {
  /** How many handlers are on the call stack. */
  depth = 0;

  constructor(
    private readonly engine: Engine,
    private readonly listeners: Listeners,
    private readonly subscriber: Subscriber,
  ) {
    engine.handlerFrames.push(this.awaitInlineHandlers.name);
  }

  /** All run, in order, each awaited. The first error is the caller's, and later ones are reported. */
  async awaitInlineHandlers(steps: readonly Step[], emit: InlineEmit): Promise<void> {
    const { calls } = this.engine.runtime;
    let failure: { error: unknown } | undefined;
    if (steps.length === 0 && emit.name === 'error') {
      if (!emit.isSafe) throw unheard(emit.args[0]);
      this.engine.runtime.reporter.log(unheard(emit.args[0]));
    }
    calls.begin();
    for (let index = 0; index < steps.length; index++) {
      const step = steps[index]!;
      const run = step.once && emit.won?.get(step);
      if ((step.once && !run) || (step.listener?.once && !this.subscriber.spend(step.listener) && !run)) continue;
      try {
        const result = this.call(step, emit);
        if (isThenable(result)) await result;
      } catch (error) {
        if (failure || emit.isSafe) this.report(emit.name, error);
        else failure = { error };
      }
      if (run) await this.finishOnce(step, run);
    }
    calls.end();
    if (failure) throw failure.error;
  }

  /** An error of an `error` listener goes to the log: sent back to them, it could go round for ever. */
  report(name: Name, cause: unknown): void {
    const { reporter } = this.engine.runtime;
    if (name === 'error') reporter.log(listenerFailed(name, cause));
    else reporter.failure(listenerFailed(name, cause));
  }

  private call({ callee, data }: Step, emit: InlineEmit): unknown {
    const { runtime } = this.engine;
    this.depth++;
    try {
      if (!callee.wantsContext && runtime.interceptors.isEmpty) return Reflect.apply(callee.fn, callee.self, emit.args);
      const context = {
        event: String(emit.name),
        id: (emit.id ??= runtime.ids.next()),
        attempt: 1,
        signal: runtime.overdue.signal,
        data: data === undefined ? undefined : runtime.codec.decode(data),
      };
      return invoke(runtime, callee, { context, args: emit.args, carrier: emit.carrier, lag: undefined });
    } finally {
      this.depth--;
    }
  }

  private async finishOnce({ listener }: Step, run: Run): Promise<void> {
    if (listener) await this.listeners.drop(listener);
    await this.engine.settler.settle(run, success(run));
  }
}
