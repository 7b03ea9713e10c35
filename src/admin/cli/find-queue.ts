import { DeemeError } from '../../emitter/deeme-error.js';
import { quote, suggest } from '../../foundation/options.js';
import type { QueueInfo } from '../admin-types.js';
import type { DeemeAdmin } from '../deeme-admin.js';
import { usageError } from './command.js';

/** How `stats` names a queue: by its label, unless that would not lead back to it. */
export function shortName(queue: QueueInfo, all: readonly QueueInfo[]): string {
  return all.some((other) => other !== queue && other.label === queue.label) ? queue.name : queue.label;
}

/** By name, or by label. An unknown one is refused, so that a typing error cannot pass for an empty queue. */
export async function findQueue(admin: DeemeAdmin, wanted: string): Promise<QueueInfo> {
  const all = await admin.queues();
  const exact = all.find(({ name }) => name === wanted);
  const found = exact ? [exact] : all.filter(({ label }) => label === wanted);
  if (found.length === 1) return found[0]!;
  if (found.length > 1) {
    throw usageError(`${quote(wanted)} is several queues. Give one of: ${found.map(({ name }) => name).join(', ')}`);
  }
  const labels = all.map(({ label }) => label);
  const hint = suggest(wanted, labels) || ' "deeme stats" lists them.';
  throw new DeemeError('NOT_FOUND', `There is no queue ${quote(wanted)}.${hint}`);
}
