import { afterAll, beforeEach, expect, test } from '@jest/globals';
import { range } from '../../support/instances.js';
import { describeBreaches, keepEvidence } from './evidence.js';
import { Rig } from './rig.js';
import { Run } from './run.js';
import { ROUNDS, SEED } from './settings.js';
import { Totals } from './totals.js';
import { within } from './within.js';

/** Our own limit, because Jest's would end a run before it has kept its evidence. */
const LONGEST_RUN = 300_000;

const totals = new Totals();
let rig;

async function closeRig() {
  const closing = rig;
  rig = undefined;
  await closing?.close();
}

// A rig serves until a run fails, so that what the failure left behind fails no other.
beforeEach(async () => {
  if (rig) return;
  rig = new Rig();
  await rig.open().catch((error) => closeRig().then(() => Promise.reject(error)));
}, 240_000);

afterAll(async () => {
  process.stderr.write(`\nFAULT_SEED=${SEED} FAULT_ROUNDS=${ROUNDS}\n\n${totals}\n`);
  await closeRig();
}, 120_000);

/** `inject(run, rig)` causes the fault, while the steady load flows. It may give a check to make after the accounts. */
export function scenario(name, inject) {
  const check = async (run) => {
    const accounts = await within(LONGEST_RUN, 'the run to end', run.perform(inject));
    totals.add(name, accounts);
    const breaches = await describeBreaches(run, accounts.breaches);
    if (breaches) throw new Error(breaches);
    expect(accounts.figures.acknowledged).toBeGreaterThan(20);
    run.lastCheck?.();
  };
  const round = async (number) => {
    const run = new Run(rig, `${name.toLowerCase().replace(/\W+/g, '-')}-${number}`);
    try {
      await check(run);
      await rig.tidy();
    } catch (error) {
      const kept = await keepEvidence(run, error).finally(() => closeRig().catch(() => {}));
      throw new Error(`The run failed with FAULT_SEED=${SEED}. Its ledger, rows and logs are in ${kept}`, {
        cause: error,
      });
    } finally {
      run.close();
    }
  };
  test.each(range(ROUNDS))(`${name} (round %i)`, round, LONGEST_RUN + 120_000);
}
