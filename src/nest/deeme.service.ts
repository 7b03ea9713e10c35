import { Deeme } from '../events/deeme.js';
import type { DeemeEvents } from '../events/event-types.js';
import type { DeemeJobs } from '../jobs/job-types.js';

/** The application's `Deeme`. `DeemeModule` starts and closes it. */
export class DeemeService<Events = DeemeEvents, Jobs = DeemeJobs> extends Deeme<Events, Jobs> {}
