import { setTimeout as sleep } from 'node:timers/promises';
import { now } from '../ledger.js';

const log = (...parts) => console.error(now().toFixed(0), ...parts);

/** Stamps each line with the ledger's clock. */
export const logger = { log, warn: log, error: log };

/** What every handler does with an item. `use` is its last step, and may throw. */
export async function handle(write, item, attempt, use = () => {}) {
  write('start', { ...item, attempt });
  if (item.poison) process.kill(process.pid, 'SIGKILL');
  await sleep(item.n % 10 === 3 ? 150 : 5);
  try {
    const hasRetries = !item.hasOneAttempt && item.inlineIn !== process.pid;
    if (item.n % 17 === 0 && attempt === 1 && hasRetries) throw new Error('planned');
    use();
  } catch (error) {
    write('fail', item);
    throw error;
  }
  write('end', item);
}
