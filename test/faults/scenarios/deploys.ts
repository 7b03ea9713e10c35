import { expect } from '@jest/globals';
import { sleep, until } from '../../support/waiting.js';
import { now } from '../ledger.js';
import { Fleet } from '../rig/fleet.js';
import { scenario } from '../rig/scenario.js';
import { LEASE } from '../rig/settings.js';
import { HANDLERS, VERSIONS } from '../versions.js';

const ALL = Object.keys(VERSIONS).map(Number);

/** Each move begins and ends with one replica. The seed picks their order, the versions, the pauses and the endings. */
function movesOf(fleet, random) {
  const current = () => fleet.running[0].version;
  const others = () => random.shuffle(ALL.filter((version) => version !== current()));
  const boot = (...versions) =>
    fleet.boot(...versions.map((version) => ({ version, isMongooseFirst: random.pick([true, false]) })));
  const pause = () => sleep(random.between(200, 2000));
  /** Sometimes too short for a list to stop, sometimes long enough, and sometimes just as it does. */
  const longPause = () => sleep(random.between(0, 2.5 * LEASE));
  const end = (replica) => fleet.end(replica, random.pick(['SIGTERM', 'SIGKILL']));
  const keepOnly = async (kept) => {
    await pause();
    for (const replica of random.shuffle(fleet.running.filter((other) => other !== kept))) await end(replica);
  };
  const rollTo = async (version) => keepOnly((await boot(version))[0]);
  const moves = {
    async canary() {
      const [stable] = fleet.running;
      await boot(others()[0]);
      await keepOnly(stable);
      await longPause();
    },
    async 'release across the rename, and rollback'() {
      const before = current();
      await rollTo(before === 1 ? random.pick([2, 3]) : 1);
      await longPause();
      await rollTo(before);
    },
    async 'all versions together'() {
      await boot(...others());
      await keepOnly(random.pick(fleet.running));
    },
    async 'whole app down'() {
      const next = random.shuffle(ALL).slice(1);
      await end(fleet.running[0]);
      await longPause();
      await keepOnly(random.pick(await boot(...next)));
    },
    async 'crash during a boot'() {
      const replica = await fleet.prepare({ version: others()[0] });
      const booting = fleet.bootPrepared(replica).catch((error) => replica.isDismissed || error);
      await sleep(random.between(50, 800));
      await fleet.end(replica, 'SIGKILL');
      expect(await booting).not.toBeInstanceOf(Error);
    },
  };
  return { boot, others, keepOnly, moves };
}

/** The app's deliveries that are dead with NOT_LISTED, by queue. Any other death is left to count as stuck. */
async function notListed({ name, rig: { admin } }) {
  const found = [];
  for (const { name: queue, dead } of await admin.queues()) {
    if (!queue.includes(name) || dead === 0) continue;
    const jobs = [];
    for (let offset = 0; offset !== undefined;) {
      const page = await admin.jobs(queue, { state: 'dead', offset, limit: 1000 });
      jobs.push(...page.items.filter(({ error }) => error.code === 'NOT_LISTED'));
      offset = page.nextOffset;
    }
    const handler = HANDLERS.find((each) => ALL.some((version) => queue.includes(`/${VERSIONS[version][each].name}`)));
    if (jobs.length > 0) found.push({ queue, handler, jobs });
  }
  return found;
}

async function retryNotListed(run) {
  for (const { queue, handler, jobs } of await notListed(run)) {
    const ids = jobs.toSorted((a, b) => a.data[0].n - b.data[0].n).map(({ id }) => id);
    const began = now();
    expect(await run.rig.admin.retry(queue, ids)).toBe(ids.length);
    const ledgerZero = Date.now() - now();
    for (const { data, finishedAt } of jobs)
      run.note('retried', { ...data[0], handler, began, diedAt: finishedAt - ledgerZero });
  }
}

scenario('Random deploys of three versions', async (run, { inspector }) => {
  const fleet = new Fleet(run);
  const { boot, others, keepOnly, moves } = movesOf(fleet, run.random);
  await run.beginLoad('shop');
  // On a database that has never seen the app.
  const [first] = await boot(1, run.random.pick(ALL));
  await keepOnly(first);
  for (const move of run.random.shuffle(Object.keys(moves))) {
    run.note('move', { move });
    await moves[move]();
  }

  // A version that has left strands some deliveries, and they die once its list has stopped.
  const hasStranded = await until(
    () => sleep(500).then(async () => (await notListed(run)).length > 0),
    10 * LEASE,
  ).catch(() => false);
  await boot(...others());
  // Verdicts from before these boots may still be under way.
  await sleep(LEASE / 2);
  await retryNotListed(run);
  const hasBundled = await inspector.hasBundled(new RegExp(run.name));
  return () => expect({ hasStranded, hasBundled }).toEqual({ hasStranded: true, hasBundled: true });
});
