import type { Bson } from '../../backends/contract/document-store.js';
import { quote, suggest } from '../../foundation/options.js';
import { isPlainObject } from '../../foundation/plain-object.js';
import { invalidUpdate, ValidationError } from '../errors.js';
import { FieldFault } from '../schema/field-fault.js';
import { walkPath } from '../schema/paths.js';
import type { Shape } from '../schema/shape.js';
import { Literal, literal, Trusted } from './guards.js';
import { OPERANDS, operatorFor } from './update-operands.js';
import { type Change, type Preconditions, preconditionsOf } from './update-preconditions.js';

/** The operand of `$pull` is a filter, and those of the others may hold modifiers. */
const READS_OPERATORS = ['$pull', '$push', '$addToSet'];

export interface CastUpdate extends Preconditions {
  readonly operators: Bson;
}

/** Checks an update against a class, and gives its operands their stored types. */
export class UpdateCaster {
  constructor(
    private readonly className: string,
    private readonly shape: Shape,
    private readonly sanitizes: boolean,
  ) {}

  /** `current` is what validators see as `this`, beneath the values that the update sets. */
  cast(update: unknown, current: object = {}): CastUpdate {
    if (!isPlainObject(update)) throw invalidUpdate('An update must be an object such as { $set: { name } }.');
    const scope = isPlainObject(update.$set) ? { ...current, ...update.$set } : current;
    const operators: Record<string, Bson> = {};
    const changes: Change[] = [];
    try {
      for (const [operator, operands] of Object.entries(update)) {
        for (const [path, given] of entriesOf(operator, operands)) {
          const change = this.castChange(
            operator,
            path,
            READS_OPERATORS.includes(operator) ? this.guarded(given) : given,
            scope,
          );
          (operators[operatorFor(operator, change.operand)] ??= {})[path] = change.operand;
          changes.push(change);
        }
      }
      checkPaths(changes);
      const { guards, defaults } = preconditionsOf(changes, current);
      return { operators, guards, defaults };
    } catch (error) {
      throw error instanceof FieldFault ? new ValidationError(this.className, error) : error;
    }
  }

  private guarded(condition: unknown): unknown {
    if (condition instanceof Trusted) return condition.trustedCondition;
    return this.sanitizes && condition !== undefined ? literal(Literal.unwrap(condition)) : condition;
  }

  private castChange(operator: string, path: string, given: unknown, scope: object): Change {
    const steps = walkPath(this.shape, path, 'update');
    try {
      const top = steps[0]!.field;
      if (top.name === '_id' || top.rules.immutable) throw new FieldFault('is immutable');
      if (given === undefined) throw new FieldFault('is given undefined. To remove a value, use updateClear()');
      const target = steps.at(-1)!;
      return { operator, path, steps, operand: OPERANDS[operator]!(target, given, scopeOf(steps, scope)) };
    } catch (error) {
      throw FieldFault.under(path, error);
    }
  }
}

/** The object that holds the last step's field. */
function scopeOf(steps: Change['steps'], document: object): object {
  let scope: unknown = document;
  for (let index = 0; index < steps.length - 1; index++) {
    const key = steps[index]!.path.split('.').at(-1)!;
    scope = scope instanceof Map ? scope.get(key) : (scope as Bson | undefined)?.[key];
  }
  return scope ?? {};
}

function entriesOf(operator: string, operands: unknown): [string, unknown][] {
  if (!operator.startsWith('$')) {
    throw invalidUpdate(`An update takes operators, not a replacement document. Put ${quote(operator)} in $set.`);
  }
  if (!Object.hasOwn(OPERANDS, operator)) {
    const known = Object.keys(OPERANDS);
    const hint = suggest(operator, known) || ` The operators are: ${known.join(', ')}.`;
    throw invalidUpdate(`The update operator ${quote(operator)} is not supported.${hint}`);
  }
  if (!isPlainObject(operands)) throw invalidUpdate(`${operator} needs an object of fields.`);
  return Object.entries(operands);
}

function checkPaths(changes: readonly Change[]): void {
  if (changes.length === 0) throw invalidUpdate('The update names no field. Give it at least one.');
  if (changes.length === 1) return;
  const paths = new Set<string>();
  for (const { steps, path } of changes.toSorted((a, b) => a.steps.length - b.steps.length)) {
    const clash = steps.find((step) => paths.has(step.path));
    if (clash) throw invalidUpdate(`The update changes ${quote(clash.path)} twice. Make two updates of it.`);
    paths.add(path);
  }
}
