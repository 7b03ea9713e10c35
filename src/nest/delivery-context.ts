import { type ContextId, ContextIdFactory, type HostComponentInfo } from '@nestjs/core';
import { messageOf } from '../emitter/listener-errors.js';
import { isPlainObject } from '../foundation/plain-object.js';

/**
 * The context that the application's `ContextIdStrategy` gives a payload. A strategy that was written for HTTP requests
 * throws, or finds nothing and would put all tenants into one tree: `onUnfit` is told, and the delivery shares nothing.
 */
export function contextFor(
  payload: unknown,
  token: HostComponentInfo['token'],
  onUnfit: (why: string) => void,
): ContextId {
  const fields = typeof payload === 'object' && payload !== null ? payload : {};
  const missed = new Set<string>();
  let hasFound = false;
  const watched = new Proxy(Object.create(fields) as object, {
    get(_target, name) {
      // An emitted HTTP request would bring its own context along.
      if (typeof name === 'symbol' && name.description === 'REQUEST_CONTEXT_ID') return undefined;
      const value: unknown = Reflect.get(fields, name);
      if (value === undefined) missed.add(String(name));
      else hasFound = true;
      return typeof value === 'function' && name !== 'constructor' ? value.bind(fields) : value;
    },
  });
  try {
    const contextId = ContextIdFactory.getByRequest(watched, []);
    // A strategy may put off reading until it is asked.
    contextId.getParent?.({ token, isTreeDurable: true });
    if (hasFound || missed.size === 0 || !contextId.getParent) return contextId;
    onUnfit(`the payload has no ${[...missed].map((name) => `"${name}"`).join(' or ')}`);
  } catch (error) {
    onUnfit(messageOf(error));
  }
  return ContextIdFactory.create();
}

/** What is injected as `REQUEST`. As over HTTP, the strategy's own payload takes part, but the event's is not changed. */
export function requestFor(payload: unknown, { payload: attached }: ContextId, isDurable: boolean): unknown {
  if (attached === undefined) return payload;
  if (isDurable) return attached;
  return isPlainObject(payload) && isPlainObject(attached) ? { ...attached, ...payload } : payload;
}
