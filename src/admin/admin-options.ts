import { JOB_STATES, type JobState } from '../backends/contract/job-store.js';
import { DeemeError } from '../emitter/deeme-error.js';
import { aPeriod, type Duration } from '../foundation/duration.js';
import { aName, type Identifier, textOf } from '../foundation/names.js';
import { aBoolean, aCount, describeKind, isRecord, oneOf, rule, type Rules } from '../foundation/options.js';

export interface PageOptions {
  offset?: number;
  /** Default: 50. At most 1,000. */
  limit?: number;
}

export interface JobListOptions extends PageOptions {
  /** Default: 'waiting'. */
  state?: JobState;
}

export interface BindingListOptions extends PageOptions {
  app?: string;
  /** The handler's name. */
  name?: string;
}

export interface SubscriptionListOptions {
  app?: string;
  dormant?: boolean;
}

export interface ThroughputOptions {
  /** Default: 1 min. */
  step?: Duration;
  /** Default: 60. Each is a read of its own. */
  points?: number;
}

export const aTally = rule('a whole number from 0 up', (value) => value === 0 || aCount.accepts(value));
const upTo1000 = rule('a whole number from 1 to 1000', (value) => aCount.accepts(value) && (value as number) <= 1000);
const PAGE_RULES: Rules<PageOptions> = { offset: aTally, limit: upTo1000 };

export const JOB_LIST_RULES: Rules<JobListOptions> = { ...PAGE_RULES, state: oneOf(...JOB_STATES) };
export const BINDING_LIST_RULES: Rules<BindingListOptions> = { ...PAGE_RULES, app: aName, name: aName };
export const SUBSCRIPTION_LIST_RULES: Rules<SubscriptionListOptions> = { app: aName, dormant: aBoolean };
export const THROUGHPUT_RULES: Rules<ThroughputOptions> = { step: aPeriod, points: upTo1000 };

/** Stored names and ids may be longer than users' own, because they carry an app's name or a prefix. */
export function checkStoredName(what: string, name: unknown): asserts name is string {
  if (typeof name === 'string' && /^[^\p{Cc}\p{Cs}]+$/u.test(name)) return;
  const fault = typeof name === 'string' ? 'is empty or holds control characters' : `is ${describeKind(name)}`;
  throw new DeemeError('INVALID_ARGUMENT', `${what} ${fault}. Give a string, as DeemeAdmin's lists show it.`);
}

export function idsOf(given: Identifier | readonly Identifier[]): string[] {
  const texts = [given].flat().map((id: unknown) => {
    const isText = Number.isFinite(id) || (isRecord(id) && typeof id.toHexString === 'function');
    const text = isText ? textOf(id as Identifier) : id;
    checkStoredName('A job id', text);
    return text;
  });
  return [...new Set(texts)];
}

export function checkState(where: string, state: unknown, allowed: readonly JobState[]): void {
  const { accepts, expected } = oneOf(...allowed);
  if (!accepts(state)) throw new DeemeError('INVALID_ARGUMENT', `The state given to ${where} must be ${expected}.`);
}
