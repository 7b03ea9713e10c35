import type { Undeclared } from '../emitter/event-map.js';
import type { WorkOptions } from '../jobs/deeme-worker.js';
import type { DeemeJobs, JobData, QueueName } from '../jobs/job-types.js';
import type { Job } from '../jobs/job.js';
import { type HandlerDecorator, mark } from './handler-marks.js';

/** Makes a method the handler of a job queue. What it returns is the job's result. */
export function OnJob<Name extends QueueName<DeemeJobs>>(
  queue: Name,
  options?: WorkOptions,
): HandlerDecorator<[data: JobData<DeemeJobs, Name>, job: Job<JobData<DeemeJobs, Name>>, ...args: Undeclared[]]> {
  return mark({ kind: 'job', queue, options });
}
