import { types } from 'node:util';
import mongoose from 'mongoose';
import { invalidOption } from '../../foundation/options.js';
import { isPlainObject } from '../../foundation/plain-object.js';
import { timeOf } from './dates.js';
import { FieldFault, thrownBy } from './field-fault.js';
import type { Check, FieldRules } from './field.js';
import type { PropOptions } from './prop-options.js';
import { refusePromise } from './shape.js';

/** An entry of a Mongoose schema type's `validators`. */
interface Validator {
  readonly validator: RegExp | ((value: unknown) => unknown);
  readonly message?: string | ((properties: object) => string);
  readonly type?: string;
  readonly [property: string]: unknown;
}

const OPTIONS = ['enum', 'min', 'max', 'match', 'minlength', 'minLength', 'maxlength', 'maxLength', 'validate'];

/** Mongoose builds the validators. They are run here, without its documents and its messages, which show the value. */
export function validatorsOf(
  where: string,
  name: string,
  typeName: string,
  options: PropOptions,
): Pick<FieldRules, 'checks' | 'min' | 'max'> {
  const chosen = OPTIONS.filter((option) => options[option] !== undefined);
  if (chosen.length === 0) return {};
  const isDate = typeName.endsWith('Date');
  const kind = isDate ? 'Date' : typeName === 'String' || typeName === 'Number' ? typeName : 'Mixed';
  const validators = chosen.flatMap((option) => {
    const setting = isDate && option !== 'validate' ? asDate(options[option]) : options[option];
    try {
      const built = new mongoose.Schema.Types[kind](name, { [option]: setting }).validators as Validator[];
      return built.map((each) => (hasOwnMessage(option, setting, each) ? each : { ...each, message: undefined }));
    } catch (error) {
      throw invalidOption(`Option "${option}" in ${where} is not valid: ${(error as Error).message}`);
    }
  });
  if (validators.some(({ validator }) => types.isAsyncFunction(validator))) {
    throw invalidOption(`A validator in ${where} is async. Make it synchronous: it also runs on every read.`);
  }
  const limit = (type: string): number | undefined =>
    kind === 'Number' ? (validators.find((each) => each.type === type)?.[type] as number | undefined) : undefined;
  return { checks: validators.map((each) => toCheck(name, each)), min: limit('min'), max: limit('max') };
}

function hasOwnMessage(option: string, setting: unknown, { message }: Validator): boolean {
  if (option === 'enum') return isPlainObject(setting) && 'values' in setting && 'message' in setting;
  if (option !== 'validate') return Array.isArray(setting) && setting[1] !== undefined;
  return [setting].flat().some((part) => (isPlainObject(part) ? (part.message ?? part.msg) : part) === message);
}

function asDate(limit: unknown): unknown {
  return Array.isArray(limit) ? [asDate(limit[0]), limit[1]] : new Date(timeOf(limit));
}

function toCheck(path: string, entry: Validator): Check {
  const { validator } = entry;
  return (value, scope) => {
    let verdict: unknown;
    try {
      verdict = types.isRegExp(validator) ? String(value).search(validator) >= 0 : validator.call(scope, value);
    } catch (error) {
      throw thrownBy('its validator', error);
    }
    if (verdict === true || verdict === undefined) return;
    refusePromise(verdict);
    if (!verdict)
      throw new FieldFault(
        ownMessage(entry, { ...entry, path, value, length: (value as string).length }) ?? standardProblem(entry),
      );
  };
}

function ownMessage({ message }: Validator, properties: Record<string, unknown>): string | undefined {
  if (typeof message === 'function') return `is invalid: ${message(properties)}`;
  if (!message) return undefined;
  return `is invalid: ${message.replace(/\{([A-Z]+)\}/g, (all, key: string) => String(properties[key.toLowerCase()] ?? all))}`;
}

function standardProblem(entry: Validator): string {
  const show = (limit: unknown): string => (types.isDate(limit) ? limit.toISOString() : String(limit));
  const problems: Record<string, string> = {
    min: `must be at least ${show(entry.min)}`,
    max: `must be at most ${show(entry.max)}`,
    minlength: `must have at least ${show(entry.minlength)} characters`,
    maxlength: `must have at most ${show(entry.maxlength)} characters`,
    enum: `must be one of: ${show(entry.enumValues)}`,
    regexp: `must match ${show(entry.regexp)}`,
  };
  return problems[entry.type ?? ''] ?? 'fails its validator';
}
