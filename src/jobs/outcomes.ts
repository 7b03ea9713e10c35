import type { Outcome } from '../backends/contract/job-store.js';
import { delayAfter } from './backoff.js';
import { isPermanent } from './permanent-error.js';
import type { Run } from './run.js';
import { toStoredError } from './stored-error.js';

export function success(run: Run, result?: string): Outcome {
  return { kind: 'done', result, retention: Math.max(run.policy.retention, run.extras.keep ?? 0) };
}

export function failure({ job, extras, policy }: Run, thrown: unknown, now: number): Outcome {
  const failures = job.failures + 1;
  const error = toStoredError(thrown);
  if (isPermanent(thrown) || failures >= (extras.attempts ?? policy.attempts)) return { kind: 'dead', error };
  return { kind: 'retry', error, dueAt: now + delayAfter(failures, extras.backoff ?? policy.backoff) };
}
