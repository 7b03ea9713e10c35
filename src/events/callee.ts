import type { Undeclared } from '../emitter/event-map.js';
import type { Carrier } from '../jobs/interceptors.js';
import { resultOf } from '../jobs/observables.js';
import type { Runtime } from '../jobs/runtime.js';
import type { EventContext } from './event-types.js';

export type AnyHandler = (...args: Undeclared[]) => unknown;

/** Code in this process that an event can call. */
export interface Callee {
  readonly name: string;
  readonly fn: AnyHandler;
  /** Its `this`. */
  readonly self: unknown;
  readonly wantsContext: boolean;
  /** False while Nest has not constructed its provider. Until then its events wait in the queue. */
  readonly isReady?: (() => boolean) | undefined;
}

export interface Call {
  readonly context: EventContext;
  readonly args: readonly unknown[];
  readonly carrier: Carrier | undefined;
  readonly lag: number | undefined;
}

/** Calls a handler through the interceptors, and runs an Observable that it returns. */
export function invoke({ interceptors }: Runtime, callee: Callee, { context, args, carrier, lag }: Call): unknown {
  const { fn, self, name: handler } = callee;
  const call = (): unknown => (callee.wantsContext ? fn.call(self, context, ...args) : fn.call(self, ...args));
  if (interceptors.isEmpty) return resultOf(call(), context);
  const { event: name, id, attempt } = context;
  return interceptors.around(
    { kind: 'event', name, handler, id, attempt, args, carrier: carrier ?? {}, lag },
    call,
    context,
  );
}
