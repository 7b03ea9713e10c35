import type { Undeclared } from '../emitter/event-map.js';

/** Augment it with the data of each queue: `interface DeemeJobs { resize: { path: string } }`. */
// eslint-disable-next-line @typescript-eslint/no-empty-object-type
export interface DeemeJobs {}

export type QueueName<Jobs> = [keyof Jobs] extends [never] ? string : keyof Jobs & string;

export type JobData<Jobs, Name> = [keyof Jobs] extends [never] ? Undeclared : Jobs[Name & keyof Jobs];
