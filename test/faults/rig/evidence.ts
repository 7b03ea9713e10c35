import { copyFileSync, mkdirSync, mkdtempSync, writeFileSync } from 'node:fs';
import { loadavg } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { now } from '../ledger.js';
import { outline } from './inspector.js';
import { ROUNDS, SEED } from './settings.js';
import { within } from './within.js';

const KEPT_IN = fileURLToPath(new URL('../../../.cache/failed-fault-runs', import.meta.url));
const SHOWN = 5;

const jsonLines = (values) => values.map((value) => `${JSON.stringify(value)}\n`).join('');

/** The first few breaches of each kind. A loss comes with what the database holds for its item. */
export async function describeBreaches({ rig }, breaches) {
  const describeLoss = async (id) => {
    const rows = await rig.inspector.rowsOf(id);
    return `${id}: the database holds ${rows.map(outline).join(' and ') || 'no row for it'}`;
  };
  const parts = [];
  for (const [kind, all] of Object.entries(breaches).filter(([, all]) => all.length > 0)) {
    const describe = kind === 'lost' ? describeLoss : (one) => (typeof one === 'string' ? one : JSON.stringify(one));
    parts.push([`${all.length} ${kind}`, ...(await Promise.all(all.slice(0, SHOWN).map(describe)))].join('\n  '));
  }
  return parts.join('\n');
}

/** Writes down all that is known of a failed run, and answers where. It works with the database away too. */
export async function keepEvidence(run, error) {
  const { inspector, programs, cluster } = run.rig;
  mkdirSync(KEPT_IN, { recursive: true });
  const folder = mkdtempSync(join(KEPT_IN, `${run.name}-seed-${SEED}-`));
  const keep = (name, text) => writeFileSync(join(folder, name), text);
  const read = (rows) => within(10_000, 'the database', rows).catch(({ message }) => [{ unread: message }]);

  const circumstances = [
    `FAULT_SEED=${SEED} FAULT_ROUNDS=${ROUNDS}`,
    `The ledger's clock began at ${new Date(Date.now() - now()).toISOString()}.`,
    `The machine's load was ${loadavg()[0]}. A process that is starved for a lease repeats jobs.`,
  ];
  keep('failure.txt', `${circumstances.join('\n')}\n\n${error.stack}\n`);
  keep('ledger.jsonl', jsonLines(run.ledger()));
  keep('faults.jsonl', jsonLines(run.faults));
  if (run.accounts) keep('breaches.json', JSON.stringify(run.accounts.breaches, undefined, 1));
  for (const { role, child, output } of programs) keep(`${role}-${child.pid}.log`, output);
  for (const { port, log } of cluster.members) copyFileSync(log, join(folder, `mongod-${port}.log`));
  keep('unfinished.jsonl', jsonLines(run.stuck ?? (await read(inspector.unfinished()))));
  keep('subscriptions.jsonl', jsonLines(await read(inspector.subscriptions())));
  return folder;
}
