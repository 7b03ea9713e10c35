import type { Outcome, StoredError } from '../backends/contract/job-store.js';
import { isError, messageOf } from '../emitter/listener-errors.js';
import { delayAfter } from './backoff.js';
import { isPermanent } from './permanent-error.js';
import type { Run } from './run.js';

const LONGEST_MESSAGE = 2000;
const LONGEST_STACK = 8000;

function toStoredError(thrown: unknown): StoredError {
  const message = messageOf(thrown).slice(0, LONGEST_MESSAGE);
  if (!isError(thrown)) return { name: 'Error', message };
  const { name, stack, code } = thrown as Error & { code?: unknown };
  return {
    name: String(name).slice(0, 200),
    message,
    ...(typeof code === 'string' && { code: code.slice(0, 200) }),
    ...(typeof stack === 'string' && { stack: stack.slice(0, LONGEST_STACK) }),
  };
}

export function success(run: Run, result?: string): Outcome {
  return { kind: 'done', result, retention: Math.max(run.policy.retention, run.extras.keep ?? 0) };
}

export function failure({ job, extras, policy }: Run, thrown: unknown, now: number): Outcome {
  const failures = job.failures + 1;
  const error = toStoredError(thrown);
  if (isPermanent(thrown) || failures >= (extras.attempts ?? policy.attempts)) return { kind: 'dead', error };
  return { kind: 'retry', error, dueAt: now + delayAfter(failures, extras.backoff ?? policy.backoff) };
}
