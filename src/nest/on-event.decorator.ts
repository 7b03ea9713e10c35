import type { Matching, SelectedArgs, Selector } from '../emitter/patterns.js';
import type { AnySelector } from '../events/event-names.js';
import type { DeemeEvents, EventContext } from '../events/event-types.js';
import type { SubscribeOptions } from '../events/options.js';
import { type HandlerDecorator, mark } from './handler-marks.js';

/** Subscribes a method to a name, a pattern or a list. Its stable name is `Class.method`, unless `name` is given. */
export function OnEvent<const Chosen extends Selector<DeemeEvents>>(
  event: Chosen & Matching<DeemeEvents, Chosen>,
  options: SubscribeOptions & { context: true },
): HandlerDecorator<[context: EventContext, ...args: SelectedArgs<DeemeEvents, Chosen>]>;
export function OnEvent<const Chosen extends Selector<DeemeEvents>>(
  event: Chosen & Matching<DeemeEvents, Chosen>,
  options?: SubscribeOptions & { context?: false },
): HandlerDecorator<SelectedArgs<DeemeEvents, Chosen>>;
export function OnEvent(selector: AnySelector, options?: SubscribeOptions): HandlerDecorator<never> {
  return mark({ kind: 'event', selector, options });
}
