import { DeemeError } from '../emitter/deeme-error.js';
import type { Undeclared } from '../emitter/event-map.js';
import type { EventContext } from '../events/event-types.js';
import type { JobActions } from '../jobs/job-actions.js';
import { Job } from '../jobs/job.js';
import type { Run } from '../jobs/run.js';

/** A context for calling a `{ context: true }` handler directly. */
export function testContext<Data = Undeclared>(fields: Partial<EventContext<Data>> = {}): EventContext<Data> {
  return {
    event: 'test',
    id: 'test',
    attempt: 1,
    signal: new AbortController().signal,
    data: undefined as Data,
    ...fields,
  };
}

/** A running job for calling a job handler directly. `state` and `lastProgress` show what the handler did with it. */
export function testJob<Data>(
  data: Data,
  fields: Partial<Pick<Job, 'queue' | 'id' | 'attempt' | 'signal'>> = {},
): Job<Data> {
  const { queue = 'test', id = 'test', attempt = 1, signal = new AbortController().signal } = fields;
  const unsupported = async (): Promise<never> => {
    throw new DeemeError(
      'JOB_NOT_CLAIMED',
      'A testJob() is in no queue. Use a TestBackend to test results and processing.',
    );
  };
  const actions: Pick<JobActions, 'result' | 'process' | 'cancel' | 'progress' | 'conclude'> = {
    result: unsupported,
    process: unsupported,
    cancel: async () => job.state === 'running',
    progress: async () => job.state === 'running',
    conclude: async (_job, _run, { failed }) => {
      if (job.state !== 'running') return false;
      job.state = failed ? 'waiting' : 'done';
      return true;
    },
  };
  const job: Job<Data> = new Job(queue, id, data, actions as JobActions, { signal } as Run);
  return Object.assign(job, { attempt, state: 'running' });
}
