import { types } from 'node:util';
import { aDuration, type Duration, toMilliseconds } from '../../foundation/duration.js';
import {
  aBoolean,
  aFunction,
  anything,
  checkOptions,
  invalidOption,
  isRecord,
  type Rule,
  rule,
} from '../../foundation/options.js';
import { timeOf } from './dates.js';
import type { FieldRules } from './field.js';
import { validatorsOf } from './validators.js';

export type PropOptions = Readonly<Record<string, unknown>>;

/** Mongoose takes `[value, message]` wherever it takes a validator's value. */
function withMessage({ expected, accepts }: Rule): Rule {
  return rule(`${expected}, or [that, a message]`, (value) => accepts(Array.isArray(value) ? value[0] : value));
}

const aLimit = withMessage(rule('a number', Number.isFinite));
const aDateLimit = withMessage(rule('a Date or an ISO 8601 string', (value) => !Number.isNaN(timeOf(value))));
const choices = rule('an array or an enum', (value) => Array.isArray(value) || isRecord(value));
const DATE_OPTIONS = { min: aDateLimit, max: aDateLimit, expires: aDuration };

const FOR_ALL: Readonly<Record<string, Rule>> = {
  type: anything,
  default: anything,
  validate: anything,
  required: withMessage(rule('a boolean or a function', (value) => /^(boolean|function|string)$/.test(typeof value))),
  set: aFunction,
  immutable: aBoolean,
  index: rule(`true, false, 1, -1, 'hashed', 'text' or '2dsphere'`, (value) =>
    [true, false, 1, -1, 'hashed', 'text', '2dsphere'].includes(value as string),
  ),
  unique: aBoolean,
  sparse: aBoolean,
  select: rule('true: a document always has all its fields, so keep a secret in a class of its own', (v) => v === true),
  _id: rule('false: an embedded object has an _id only if its class declares one', (value) => value === false),
};

const BY_TYPE: Readonly<Record<string, Readonly<Record<string, Rule>>>> = {
  String: {
    enum: choices,
    match: withMessage(rule('a RegExp', types.isRegExp)),
    minlength: aLimit,
    minLength: aLimit,
    maxlength: aLimit,
    maxLength: aLimit,
    lowercase: aBoolean,
    uppercase: aBoolean,
    trim: aBoolean,
  },
  Number: { enum: choices, min: aLimit, max: aLimit },
  Date: DATE_OPTIONS,
  LazyDate: DATE_OPTIONS,
  Map: { of: anything },
};

/** On an array, these are meant for its elements. */
export const ELEMENT_OPTIONS: readonly string[] = [...Object.keys(BY_TYPE.String!), 'min', 'max'];

const INSTEAD: Readonly<Record<string, string>> = {
  ref: 'Nothing is populated: store the id, and load its document with findId().',
  get: 'Write a getter on the class.',
  alias: 'Write a getter on the class.',
  transform: 'Override toJSON() on the class.',
};

/** Refuses every option that would not be honoured. `where` names the field. */
export function rulesOf(where: string, name: string, typeName: string, options: PropOptions): FieldRules {
  for (const [option, advice] of Object.entries(INSTEAD)) {
    if (options[option] !== undefined)
      throw invalidOption(`Option "${option}" in ${where} is not supported. ${advice}`);
  }
  checkOptions(where, options, { ...FOR_ALL, ...BY_TYPE[typeName] });
  const defaultsToEmpty = typeName === 'Array' && !('default' in options);
  return {
    ...requirementOf(options.required),
    ...validatorsOf(where, name, typeName, options),
    default: defaultsToEmpty ? [] : options.default,
    setters: settersOf(options),
    immutable: options.immutable === true,
    index: indexOf(options),
  };
}

function requirementOf(option: unknown): Pick<FieldRules, 'required' | 'requiredMessage'> {
  const [condition, message = condition] = [option].flat();
  if (!condition) return {};
  return {
    required: typeof condition === 'function' ? (scope) => Boolean(condition.call(scope)) : () => true,
    requiredMessage: typeof message === 'string' ? message : undefined,
  };
}

function settersOf(options: PropOptions): FieldRules['setters'] {
  return [
    options.trim && ((text: string) => text.trim()),
    options.lowercase && ((text: string) => text.toLowerCase()),
    options.uppercase && ((text: string) => text.toUpperCase()),
    options.set,
  ].filter(Boolean) as FieldRules['setters'];
}

function indexOf({ index, unique, sparse, expires }: PropOptions): FieldRules['index'] {
  if (!index && !unique && !sparse && expires === undefined) return undefined;
  // As in Mongoose, a number is seconds.
  const seconds = typeof expires === 'string' ? Math.round(toMilliseconds(expires as Duration) / 1000) : expires;
  return {
    kind: typeof index === 'number' || typeof index === 'string' ? index : 1,
    ...(unique ? { unique: true } : {}),
    ...(sparse ? { sparse: true } : {}),
    ...(expires === undefined ? {} : { expireAfterSeconds: seconds as number }),
  };
}
