import 'reflect-metadata';
import { DeemeError } from '../emitter/deeme-error.js';
import type { AnySelector } from '../events/event-names.js';
import type { HandlerOptions, SubscribeOptions } from '../events/options.js';
import type { WorkOptions } from '../jobs/deeme-worker.js';

export type Mark =
  | { readonly kind: 'event'; readonly selector: AnySelector; readonly options: SubscribeOptions | undefined }
  | { readonly kind: 'handler'; readonly name: string; readonly options: HandlerOptions | undefined }
  | { readonly kind: 'job'; readonly queue: string; readonly options: WorkOptions | undefined };

/** Accepts a method that can be called with `Args`. */
export type HandlerDecorator<Args extends readonly unknown[]> = <Method extends (...args: Args) => unknown>(
  target: object,
  key: string | symbol,
  descriptor: TypedPropertyDescriptor<Method>,
) => void;

const MARKS = 'nestjs-deeme:marks';

type MarksByMethod = Map<string | symbol, Mark[]>;

/** Kept on the prototype, not on the function, which another decorator may replace. */
export function mark(what: Mark): (target: object, key: string | symbol, descriptor?: PropertyDescriptor) => void {
  return (target, key, descriptor) => {
    if (typeof target === 'function' || typeof descriptor?.value !== 'function') {
      throw new DeemeError('INVALID_ARGUMENT', `${String(key)} cannot be a handler: decorate an instance method.`);
    }
    const own =
      (Reflect.getOwnMetadata(MARKS, target) as MarksByMethod | undefined) ?? new Map<string | symbol, Mark[]>();
    // Decorators apply from the bottom up.
    own.set(key, [what, ...(own.get(key) ?? [])]);
    Reflect.defineMetadata(MARKS, own, target);
  };
}

/** Base classes first. An override keeps the inherited decorators, unless it has some of its own. */
export function marksOf(prototype: object | null): MarksByMethod {
  if (prototype === null) return new Map();
  const own = Reflect.getOwnMetadata(MARKS, prototype) as MarksByMethod | undefined;
  return new Map([...marksOf(Object.getPrototypeOf(prototype) as object | null), ...(own ?? [])]);
}
