import type { AnyEvents, EventArgs, EventName, Undeclared } from './event-map.js';
import { type EventPromise, type Future, futureOf, promiseOf, type Subscribe } from './future.js';
import { assertListener, isThenable, listenerFailed, unheard } from './listener-errors.js';
import { showName, type Trace, traceIfDebugging } from './trace.js';

export type Listener<Self, Args extends readonly unknown[]> = (this: Self, ...args: Args) => unknown;

const LISTENERS = Symbol('listeners');
const HANDED_OUT = Symbol('names whose array was handed out');
const TRACE = Symbol('trace');
const ORIGINAL = Symbol('original');
const ON_REMOVAL = Symbol('on removal');

type Entry = ((...args: Undeclared) => unknown) & { [ORIGINAL]?: unknown; [ON_REMOVAL]?: () => void };

/** Inherits nothing, so any name is safe. Unlike `Object.create(null)`, it keeps V8's fast property layout. */
class ListenerTable {
  [name: string | symbol]: Entry[] | undefined;
}
Reflect.deleteProperty(ListenerTable.prototype, 'constructor');
Object.setPrototypeOf(ListenerTable.prototype, null);

/** A synchronous emitter. Listeners run in order, and a change to them during an emit applies from the next one. */
export class EventEmitter<Events = AnyEvents> {
  // Symbols, so that no field of a subclass or of a mixin's base can collide with them.
  /** @internal */
  [LISTENERS] = new ListenerTable();
  /** @internal */
  [HANDED_OUT]: Set<string | symbol> | undefined = undefined;
  /** @internal */
  [TRACE]: Trace | undefined = traceIfDebugging();

  on<Name extends EventName<Events>, Fn extends Listener<this, EventArgs<Events, Name>>>(name: Name, fn: Fn): Fn {
    add(this, name, fn);
    return fn;
  }

  /** Returns the wrapper, which unsubscribes before `fn` runs. */
  once<Name extends EventName<Events>>(
    name: Name,
    fn: Listener<this, EventArgs<Events, Name>>,
  ): (...args: EventArgs<Events, Name>) => unknown {
    assertListener(fn);
    let hasFired = false;
    const wrapper: Entry = (...args: unknown[]) => {
      // A nested emit may have called it since the outer one took its snapshot.
      if (hasFired) return undefined;
      hasFired = true;
      remove(this, name, wrapper);
      return (fn as Entry).apply(this, args);
    };
    wrapper[ORIGINAL] = fn;
    add(this, name, wrapper);
    return wrapper;
  }

  /** A listener's throw reaches the caller, and skips the listeners after it. */
  emit<Name extends EventName<Events>>(name: Name, ...args: EventArgs<Events, Name>): this;
  emit(name: string | symbol, ...args: unknown[]): this {
    const listeners = this[LISTENERS][name];
    if (this[TRACE] !== undefined) traceEmit(this, name);
    if (listeners === undefined || listeners.length === 0) {
      if (name === 'error') throw unheard(args[0]);
    } else if (listeners.length === 1) {
      listeners[0]!.apply(this, args);
    } else if (listeners.length <= 3) {
      // Variables are a snapshot that allocates nothing.
      const first = listeners[0]!;
      const second = listeners[1]!;
      const third = listeners.length === 3 ? listeners[2] : undefined;
      first.apply(this, args);
      second.apply(this, args);
      if (third !== undefined) third.apply(this, args);
    } else {
      const snapshot = listeners.slice();
      for (let index = 0; index < snapshot.length; index++) snapshot[index]!.apply(this, args);
    }
    return this;
  }

  /** Each throw or rejection becomes an `error` event. If that throws too, the other listeners still run first. */
  emitSafe<Name extends EventName<Events>>(name: Name, ...args: EventArgs<Events, Name>): this;
  emitSafe(name: string | symbol, ...args: unknown[]): this {
    const listeners = this[LISTENERS][name]?.slice() ?? [];
    if (this[TRACE] !== undefined) traceEmit(this, name);
    if (listeners.length === 0 && name === 'error') throw unheard(args[0]);
    const report = (cause: unknown): void => {
      if (name === 'error') throw listenerFailed(name, cause);
      (this.emit as Entry)('error', listenerFailed(name, cause));
    };
    const unreported: unknown[] = [];
    for (const listener of listeners) {
      try {
        const result = listener.apply(this, args);
        if (isThenable(result)) result.then(undefined, report);
      } catch (cause) {
        try {
          report(cause);
        } catch (error) {
          unreported.push(error);
        }
      }
    }
    if (unreported.length > 0) throw unreported[0];
    return this;
  }

  catch(fn: Listener<this, EventArgs<Events, 'error'>>): this {
    (this.on as Entry)('error', fn);
    return this;
  }

  hasSubscribers(name: EventName<Events>): boolean {
    return Boolean(this[LISTENERS][name]?.length);
  }

  /** The live array: changing it changes what the next emit does. */
  subscribers<Name extends EventName<Events>>(name: Name): Listener<this, EventArgs<Events, Name>>[] {
    (this[HANDED_OUT] ??= new Set()).add(name);
    return (this[LISTENERS][name] ??= []);
  }

  /** Removes the latest subscription of `fn`, or all of the event's, and cancels their futures. */
  unsubscribe<Name extends EventName<Events>>(name: Name, fn?: Listener<this, EventArgs<Events, Name>>): this {
    for (const removed of remove(this, name, fn)) removed[ON_REMOVAL]?.();
    return this;
  }

  reset(): this {
    for (const name of Reflect.ownKeys(this[LISTENERS])) this.unsubscribe(name as EventName<Events>);
    return this;
  }

  onceFuture<Name extends EventName<Events>>(name: Name): Future<EventArgs<Events, Name>> {
    return futureOf(name, subscriber(this, name));
  }

  oncePromise<Name extends EventName<Events>>(
    name: Name,
    options?: { signal?: AbortSignal },
  ): EventPromise<EventArgs<Events, Name>> {
    return promiseOf(name, subscriber(this, name), options?.signal);
  }
}

function add<Events>(emitter: EventEmitter<Events>, name: string | symbol, fn: Entry): void {
  assertListener(fn);
  emitter[TRACE]?.(`subscribe ${showName(name)} in ${emitter.constructor.name}`);
  (emitter[LISTENERS][name] ??= []).push(fn);
}

function remove<Events>(emitter: EventEmitter<Events>, name: string | symbol, fn: unknown): Entry[] {
  const listeners = emitter[LISTENERS][name];
  if (!listeners) return [];
  const index = fn === undefined ? 0 : listeners.findLastIndex((entry) => entry === fn || entry[ORIGINAL] === fn);
  const removed = index < 0 ? [] : listeners.splice(index, fn === undefined ? listeners.length : 1);
  // Names that come and go must not pile up, but an array that someone may hold has to stay live.
  if (listeners.length === 0 && !emitter[HANDED_OUT]?.has(name)) delete emitter[LISTENERS][name];
  return removed;
}

function subscriber<Events, Args>(emitter: EventEmitter<Events>, name: string | symbol): Subscribe<Args> {
  return (waiter) => {
    const entry: Entry = (...args: unknown[]) => waiter.resolve(args as Args);
    entry[ON_REMOVAL] = (): void => void waiter.cancel();
    add(emitter, name, entry);
    return () => void remove(emitter, name, entry);
  };
}

function traceEmit<Events>(emitter: EventEmitter<Events>, name: string | symbol): void {
  const count = emitter[LISTENERS][name]?.length ?? 0;
  emitter[TRACE]?.(`emit ${showName(name)} in ${emitter.constructor.name} (${count} subscribers)`);
}
