import type { Bson } from '../../backends/contract/document-store.js';
import { FieldFault } from '../schema/field-fault.js';
import type { FieldRules } from '../schema/field.js';
import type { Step } from '../schema/paths.js';
import { Shape } from '../schema/shape.js';

/** One operator on one path. */
export interface Change {
  readonly operator: string;
  readonly path: string;
  readonly steps: readonly Step[];
  readonly operand: unknown;
}

export interface Preconditions {
  /** Filters that a stored document must pass, in the same atomic step, for the result to be valid. */
  readonly guards: Bson[];
  /** Defaults that the update builds on, outermost first. Where one is not stored yet, a guard fails. */
  readonly defaults: { readonly path: string; readonly value: unknown }[];
}

const REPLACES = ['$set', '$unset', '$currentDate'];
const ONLY_REMOVES = ['$unset', '$pop', '$pull', '$pullAll'];

export function preconditionsOf(changes: readonly Change[], current: object): Preconditions {
  const found: Preconditions = { guards: [], defaults: [] };
  for (const change of changes) {
    const guardsBefore = found.guards.length;
    for (const step of followsMatch(change) ? [] : change.steps) {
      if (!isPositional(step.path)) guardStep(step, change, changes, current, found);
    }
    if (change.operator === '$inc') found.guards.push(...boundsOf(change));
    const guardsArray =
      found.guards.length > guardsBefore && change.steps.some(({ field }) => field.type.name === 'Array');
    if (guardsArray && changes.some(followsMatch)) {
      throw FieldFault.under(change.path, new FieldFault('cannot change beside a path with "$". Make two updates'));
    }
  }
  return found;
}

/** `$` is the element that the filter matched last, so a guard on any array could move it. */
function followsMatch({ steps }: Change): boolean {
  return steps.some((step) => step.path.endsWith('.$'));
}

function isPositional(path: string): boolean {
  return path.includes('.$');
}

function guardStep(step: Step, change: Change, all: readonly Change[], current: object, found: Preconditions): void {
  const { path, field } = step;
  const isLast = path === change.path;
  // MongoDB would fill the gap before a missing element with nulls.
  if (step.isElement) found.guards.push({ [path]: { $exists: true } });
  if (field.hasDefault && !(isLast && REPLACES.includes(change.operator))) {
    const value = field.storedDefault(current);
    if (value !== undefined && value !== null && !(isLast && isImplied(change.operator, value))) {
      found.guards.push({ [path]: { $exists: true } });
      found.defaults.push({ path, value });
    }
  }
  if (isLast || !(field.type instanceof Shape) || ONLY_REMOVES.includes(change.operator)) return;
  const isWritten = (child: string): boolean => all.some((other) => other.steps.some((each) => each.path === child));
  const wouldLack = field.type.fields.some(
    (child) => child.rules.required && !child.hasDefault && !isWritten(`${path}.${child.name}`),
  );
  if (wouldLack) found.guards.push({ [path]: { $type: 'object' } });
}

/** Whether MongoDB treats a missing field as this default anyway. */
function isImplied(operator: string, value: unknown): boolean {
  if (operator === '$min' || operator === '$max') return false;
  return value === 0 || (Array.isArray(value) && value.length === 0);
}

function boundsOf({ path, steps, operand }: Change): Bson[] {
  const { min, max }: FieldRules = steps.at(-1)!.field.rules;
  if (min === undefined && max === undefined) return [];
  if (isPositional(path)) throw FieldFault.under(path, new FieldFault('has a min or max. Name its position by number'));
  const amount = operand as number;
  const guards: Bson[] = [];
  // A missing field counts as 0, and passes only the negated form.
  if (min !== undefined) {
    const least = leastStart(min, amount);
    guards.push({ [path]: amount >= min ? { $not: { $lt: least } } : { $gte: least } });
  }
  if (max !== undefined) {
    const most = -leastStart(-max, -amount);
    guards.push({ [path]: amount <= max ? { $not: { $gt: most } } : { $lte: most } });
  }
  return guards;
}

/** `min - amount`, raised where rounding would let the sum fall just short of `min`. */
function leastStart(min: number, amount: number): number {
  let start = min - amount;
  while (start + amount < min) start += Math.max(Math.abs(start), Math.abs(amount)) * Number.EPSILON;
  return start;
}
