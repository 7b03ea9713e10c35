import type { Timing } from '../backends/contract/schedule-store.js';
import { aPeriod, type Duration, toMilliseconds } from '../foundation/duration.js';
import { aName } from '../foundation/names.js';
import { anything, aString, checkOptions, invalidOption, type Rules } from '../foundation/options.js';
import { storedPattern } from './cron-pattern.js';
import { ADD_RULES, type AddOptions, OVERRIDE_RULES } from './options.js';

interface Fields extends Pick<AddOptions, 'priority' | 'key' | 'attempts' | 'backoff' | 'timeout'> {
  /** Five fields, or six with seconds first. */
  cron?: string;
  /** An IANA name, for `cron`. Default: UTC, so that all replicas agree. */
  timezone?: string;
  /** The first run is one interval after the schedule is made. */
  every?: Duration;
}

export type ScheduleOptions<Queue, Data> = Fields &
  ({ cron: string; every?: never } | { every: Duration; cron?: never; timezone?: never }) & {
    queue: Queue;
  } & (undefined extends Data ? { data?: Data } : { data: Data });

const RULES: Rules<Fields & { queue: string; data: unknown }> = {
  ...OVERRIDE_RULES,
  priority: ADD_RULES.priority,
  key: ADD_RULES.key,
  cron: aString,
  timezone: aString,
  every: aPeriod,
  queue: aName,
  data: anything,
};

export function timingOf(options: Fields): Timing {
  checkOptions('schedule()', options, RULES);
  const { cron, every, timezone } = options ?? {};
  if (cron !== undefined && every === undefined) return { cron: storedPattern(cron), timezone: timezone ?? 'UTC' };
  if (every === undefined || cron !== undefined)
    throw invalidOption('schedule() needs exactly one of "cron" and "every".');
  if (timezone !== undefined) throw invalidOption('"timezone" belongs to "cron", and means nothing to "every".');
  return { every: Math.ceil(toMilliseconds(every)) };
}
