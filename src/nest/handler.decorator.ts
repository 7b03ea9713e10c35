import type { Undeclared } from '../emitter/event-map.js';
import type { EventContext } from '../events/event-types.js';
import type { HandlerOptions } from '../events/options.js';
import { type HandlerDecorator, mark } from './handler-marks.js';

/** Gives a method a name, to which any process can bind an event with `on` or `once`. */
export function Handler(
  name: string,
  options: HandlerOptions & { context: true },
): HandlerDecorator<[context: EventContext, ...args: Undeclared[]]>;
export function Handler(name: string, options?: HandlerOptions): HandlerDecorator<Undeclared[]>;
export function Handler(name: string, options?: HandlerOptions): HandlerDecorator<never> {
  return mark({ kind: 'handler', name, options });
}
