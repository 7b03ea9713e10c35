import { EventEmitter } from './event-emitter.js';
import type { AnyEvents, Undeclared } from './event-map.js';

type AnyClass = abstract new (...args: Undeclared[]) => object;

export type ClassWithEvents<Base extends AnyClass> = Omit<Base, 'prototype'> &
  (new <Events = AnyEvents>(...args: ConstructorParameters<Base>) => InstanceType<Base> & EventEmitter<Events>);

/** `EventEmitter` for a class that already has a base: `class Channel extends WithEvents(Base)<Events> {}`. */
export function WithEvents<Base extends AnyClass>(base: Base): ClassWithEvents<Base> {
  class Mixed extends (base as AnyClass) {
    constructor(...args: unknown[]) {
      super(...args);
      Object.assign(this, new EventEmitter());
    }
  }
  const { constructor, ...methods } = Object.getOwnPropertyDescriptors(EventEmitter.prototype);
  Object.defineProperties(Mixed.prototype, methods);
  return Mixed as AnyClass as ClassWithEvents<Base>;
}
