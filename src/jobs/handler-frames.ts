import { callerNames } from '../foundation/awaited-by.js';
import type { Attempt } from './executor.js';
import type { Run } from './run.js';

/** Who is waiting for the code that asked. */
export interface Caller {
  /** The job whose handler is. */
  readonly run: Run | undefined;
  /** Whether an inline handler is. */
  readonly isInline: boolean;
  /** Of all the functions that are. */
  readonly names: readonly string[];
}

interface Frame {
  run: Run | undefined;
  readonly call: (perform: () => unknown) => Promise<Attempt>;
}

let framesMade = 0;

/** Awaits each running handler in a function with a name of its own, so that the stack tells which job a call is from. */
export class HandlerFrames {
  /** The names of the functions that await inline handlers. */
  readonly inline: string[] = [];
  private readonly byName = new Map<string, Frame>();
  private readonly free: Frame[] = [];

  get isAnyRunning(): boolean {
    return this.free.length < this.byName.size;
  }

  /** Never rejects. */
  call(run: Run, perform: () => unknown): Promise<Attempt> {
    const frame = this.free.pop() ?? this.newFrame();
    frame.run = run;
    return frame.call(perform);
  }

  async caller(): Promise<Caller> {
    const names = await callerNames();
    const run = names.map((name) => this.byName.get(name)?.run).find(Boolean);
    return { run, isInline: names.some((name) => this.inline.includes(name)), names };
  }

  private newFrame(): Frame {
    const call = async (perform: () => unknown): Promise<Attempt> => {
      try {
        return { failed: false, value: await perform() };
      } catch (error) {
        return { failed: true, error };
      } finally {
        frame.run = undefined;
        this.free.push(frame);
      }
    };
    const frame: Frame = { run: undefined, call };
    Object.defineProperty(call, 'name', { value: `awaitQueuedHandler${++framesMade}` });
    this.byName.set(call.name, frame);
    return frame;
  }
}
