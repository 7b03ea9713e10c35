import { DeemeError } from '../emitter/deeme-error.js';
import { checkName } from '../foundation/names.js';

/** Starts the name of every queue that holds an event's deliveries. */
export const EVENT_QUEUE_PREFIX = 'deeme:';

export function checkQueueName(queue: unknown): asserts queue is string {
  checkName('The queue name', queue);
  if (!queue.startsWith(EVENT_QUEUE_PREFIX)) return;
  throw new DeemeError('INVALID_NAME', `Queue names that start with "${EVENT_QUEUE_PREFIX}" are kept for events.`);
}
