import type { IndexDefinition } from '../../backends/contract/document-store.js';
import { FieldFault } from './field-fault.js';
import type { PlainForm, ValueType } from './value-type.js';

/** Throws a `FieldFault`. `scope` is the `this` of the application's validators: the values beside this one. */
export type Check = (value: unknown, scope: object) => void;

export interface FieldRules {
  readonly required?: (scope: object) => boolean;
  readonly requiredMessage?: string;
  /** A value, or a function that gives one. */
  readonly default?: unknown;
  readonly setters?: readonly ((value: unknown) => unknown)[];
  readonly checks?: readonly Check[];
  readonly min?: number;
  readonly max?: number;
  readonly immutable?: boolean;
  readonly index?: Pick<IndexDefinition, 'unique' | 'sparse' | 'expireAfterSeconds'> & { kind: number | string };
}

/** One `@Prop`, or the elements of an array or a map: a type and its rules. */
export class Field {
  readonly hasDefault: boolean;
  readonly hasChecks: boolean;
  private readonly setters: NonNullable<FieldRules['setters']>;
  private readonly checks: readonly Check[];

  constructor(
    readonly name: string,
    readonly type: ValueType,
    readonly rules: FieldRules = {},
  ) {
    this.setters = rules.setters ?? [];
    this.checks = rules.checks ?? [];
    this.hasDefault = rules.default !== undefined;
    this.hasChecks = rules.required !== undefined || this.checks.length > 0;
  }

  store(input: unknown, depth = 0): unknown {
    if (input === undefined || input === null) return input;
    let stored = this.type.store(input, depth);
    for (const setter of this.setters) {
      const value = setter(stored);
      if (value === undefined || value === null) return null;
      stored = this.type.store(value, depth);
    }
    return stored;
  }

  /** The default in its stored form. A function sees `earlier` and `given` merged, as `this`. */
  storedDefault(given: object, earlier?: object, depth = 0): unknown {
    const source = this.rules.default;
    const value: unknown = typeof source === 'function' ? source.call({ ...given, ...earlier }) : source;
    // `default: Date.now` gives milliseconds.
    const isTime = typeof value === 'number' && (this.type.name === 'Date' || source === Date.now);
    return this.store(isTime && this.type.name.endsWith('Date') ? new Date(value) : value, depth);
  }

  read(stored: unknown): unknown {
    return stored === undefined || stored === null ? stored : this.type.read(stored);
  }

  check(value: unknown, scope: object): void {
    const isAbsent = value === undefined || value === null;
    if ((isAbsent || value === '') && this.rules.required?.(scope)) {
      const { requiredMessage } = this.rules;
      throw new FieldFault(requiredMessage ? `is required: ${requiredMessage}` : 'is required');
    }
    if (!isAbsent) for (const check of this.checks) check(value, scope);
  }

  readChecked(stored: unknown, scope: object): unknown {
    const value = this.read(stored);
    if (this.hasChecks) this.check(value, scope);
    return value;
  }

  plain(value: unknown, form: PlainForm): unknown {
    return value === undefined || value === null ? value : this.type.plain(value, form);
  }
}
