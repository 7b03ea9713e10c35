import { isRecord, rule } from '../foundation/options.js';
import { type Abortable, resultOf } from './observables.js';

/** Text that travels from an emit or an add to its handler, in any process. */
export type Carrier = Readonly<Record<string, string>>;

export interface Origin {
  readonly kind: 'event' | 'job';
  /** The event's name, or the job's queue. */
  readonly name: string;
}

export interface HandlerCall extends Origin {
  /** The subscription's name, or the job's queue. */
  readonly handler: string;
  readonly id: string;
  readonly attempt: number;
  /** The event's arguments, or the job's data alone. */
  readonly args: readonly unknown[];
  readonly carrier: Carrier;
  /** Milliseconds from falling due to this start. Undefined for a handler that runs inline. */
  readonly lag: number | undefined;
}

/** Runs the handler, or the next interceptor. */
export type Next = () => Promise<unknown>;

export type Interceptor =
  | ((call: HandlerCall, next: Next) => unknown)
  | {
      /** Runs in the caller of `emit` or `add`. What it returns is stored, and comes back in `call.carrier`. */
      capture?(origin: Origin): Carrier | undefined;
      intercept(call: HandlerCall, next: Next): unknown;
    };

export const anInterceptor = rule(
  'a function (call, next), or an object with intercept(call, next)',
  (value) => typeof value === 'function' || (isRecord(value) && typeof value.intercept === 'function'),
);

export class Interceptors {
  isEmpty: boolean;
  private readonly chain: Interceptor[];

  constructor(chain: readonly Interceptor[] = []) {
    this.chain = [...chain];
    this.isEmpty = chain.length === 0;
  }

  addOutermost(interceptor: Interceptor): void {
    this.chain.unshift(interceptor);
    this.isEmpty = false;
  }

  find<Kind>(kind: abstract new (...args: never[]) => Kind): Kind | undefined {
    return this.chain.find((interceptor) => interceptor instanceof kind) as Kind | undefined;
  }

  capture(kind: Origin['kind'], name: string): Carrier | undefined {
    let carrier: Carrier | undefined;
    for (const interceptor of this.chain) {
      const captured = typeof interceptor === 'function' ? undefined : interceptor.capture?.({ kind, name });
      if (captured) carrier = { ...carrier, ...captured };
    }
    return carrier;
  }

  /** An Observable is run where it was returned, so each interceptor's `next()` ends with the work. */
  around(call: HandlerCall, handler: () => unknown, abortable: Abortable): Promise<unknown> {
    const from = async (index: number): Promise<unknown> => {
      const interceptor = this.chain[index];
      if (!interceptor) return await resultOf(handler(), abortable);
      const next = (): Promise<unknown> => from(index + 1);
      const returned = typeof interceptor === 'function' ? interceptor(call, next) : interceptor.intercept(call, next);
      return await resultOf(returned, abortable);
    };
    return from(0);
  }
}
