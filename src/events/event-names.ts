import { DeemeError } from '../emitter/deeme-error.js';
import { isPattern, matches } from '../emitter/patterns.js';
import { checkName } from '../foundation/names.js';
import { quote } from '../foundation/options.js';

export type Name = string | symbol;

export type AnySelector = Name | readonly string[];

/** Such an event never leaves its process, and no pattern matches it. */
export function isLocalName(name: Name): boolean {
  return typeof name === 'symbol' || name === 'error';
}

export function checkEmittedName(name: unknown): asserts name is Name {
  if (typeof name === 'symbol') return;
  checkName('The event name', name);
  if (isPattern(name)) throw new DeemeError('INVALID_NAME', `${quote(name)} is a pattern. Emit one name, without "*".`);
}

/** The names and patterns of a selector, checked, sorted and without repeats. */
export function namesOf(selector: AnySelector): Name[] {
  if (typeof selector === 'symbol') return [selector];
  const names: unknown[] = Array.isArray(selector) ? selector : [selector];
  if (names.length === 0) throw new DeemeError('INVALID_NAME', 'The list of event names is empty.');
  for (const name of names) {
    checkName('The event name', name);
    if (name.split('.').some((segment) => isPattern(segment) && segment !== '*' && segment !== '**')) {
      throw new DeemeError('INVALID_NAME', `In ${quote(name)}, "*" or "**" must be a whole segment, as in "order.*".`);
    }
  }
  const distinct = [...new Set(names as string[])].sort();
  if (distinct.length > 1 && distinct.includes('error')) {
    throw new DeemeError('INVALID_NAME', 'The "error" event is local, and cannot share a list. Subscribe to it alone.');
  }
  return distinct;
}

export function selects(names: readonly Name[], name: Name): boolean {
  if (names.includes(name)) return true;
  return !isLocalName(name) && names.some((each) => typeof each === 'string' && matches(each, name as string));
}
