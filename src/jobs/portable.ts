import { createHmac, timingSafeEqual } from 'node:crypto';
import { DeemeError } from '../emitter/deeme-error.js';
import type { Undeclared } from '../emitter/event-map.js';
import { assertListener } from '../emitter/listener-errors.js';
import { fieldOf, isError, messageOf } from '../emitter/thrown.js';

type AnyFunction = (...args: Undeclared[]) => unknown;

/** A function that is stored as its source. */
export class Portable<Fn = AnyFunction> {
  /** For the compiler only: it ties the parameters to the event's. */
  declare readonly fn?: Fn;

  constructor(readonly source: string) {}
}

export interface Signed {
  readonly source: string;
  readonly signature: string;
}

/** Does not run the source. esbuild wraps inner functions in `__name`, which the other program may not have. */
function compile(source: string): (name: AnyFunction) => AnyFunction {
  return new Function('__name', `'use strict'; return (${source}\n);`) as (name: AnyFunction) => AnyFunction;
}

/** Marks `fn` to be stored as source and run by other programs. It has no closure: only its arguments and globals. */
export function portable<Fn extends AnyFunction>(fn: Fn): Portable<Fn> {
  assertListener(fn);
  const source = Function.prototype.toString.call(fn);
  try {
    compile(source);
  } catch (cause) {
    const message = 'portable() needs an arrow function or a function expression, not a method or a bound function.';
    throw new DeemeError('INVALID_ARGUMENT', message, { cause });
  }
  return new Portable<Fn>(source);
}

const COMPILED_KEPT = 500;

/** Signs sources, and turns them back into functions. `purpose` ties a signature to one event or queue. */
export class PortableCode {
  private readonly compiled = new Map<string, AnyFunction>();

  constructor(private readonly secret: string | undefined) {}

  get isOn(): boolean {
    return this.secret !== undefined;
  }

  /** The same for all who share the secret, and of no help to others. */
  get fingerprint(): string {
    return this.mac('fingerprint', '').slice(0, 12);
  }

  sign(purpose: string, { source }: Portable<unknown>): Signed {
    return { source, signature: this.mac(purpose, source) };
  }

  load(purpose: string, { source, signature }: Signed): AnyFunction {
    const expected = Buffer.from(this.mac(purpose, source));
    const given = Buffer.from(String(signature));
    if (given.length !== expected.length || !timingSafeEqual(given, expected)) {
      throw new DeemeError(
        'BAD_SIGNATURE',
        `The portable function for ${purpose} has a bad signature, and was not run. It was changed in the database, ` +
          'or signed with another "portableSecret". Remove it, or give both programs the same secret.',
      );
    }
    let fn = this.compiled.get(source);
    if (!fn) {
      if (this.compiled.size >= COMPILED_KEPT) this.compiled.clear();
      this.compiled.set(source, (fn = explainingClosures(compile(source)((inner: unknown) => inner))));
    }
    return fn;
  }

  private mac(purpose: string, source: string): string {
    if (this.secret === undefined) {
      const message =
        'Portable functions are off. Set the same "portableSecret" in each program that stores or runs one.';
      throw new DeemeError('PORTABLE_DISABLED', message);
    }
    return createHmac('sha256', this.secret)
      .update(JSON.stringify([purpose, source]))
      .digest('hex');
  }
}

function explainingClosures(fn: AnyFunction): AnyFunction {
  return async function (this: unknown, ...args: unknown[]): Promise<unknown> {
    try {
      return await fn.apply(this, args);
    } catch (cause) {
      if (!isError(cause) || fieldOf(cause, 'name') !== 'ReferenceError') throw cause;
      const advice = 'A portable function has no closure: it sees only its arguments and globals.';
      throw new DeemeError('PORTABLE_CLOSURE', `${messageOf(cause)}. ${advice}`, { cause });
    }
  };
}
