import { sleep } from '../../support/waiting.js';
import { Fleet } from '../rig/fleet.js';
import { scenario } from '../rig/scenario.js';
import { within } from '../rig/within.js';

// Chores have one attempt, and fail if their provider is destroyed. So one that a shutdown charges is left dead.
scenario('Clean shutdowns of Nest apps', async (run) => {
  const fleet = new Fleet(run);
  const version = run.random.between(1, 3);
  const cases = [true, false].flatMap((isMongooseFirst) =>
    ['SIGTERM', 'close'].map((how) => ({ isMongooseFirst, how })),
  );
  const [first, ...others] = run.random.shuffle(cases);
  let [leaver] = await fleet.boot({ version, ...first });
  await run.beginLoad('shop');
  await run.beginLoad('chores');
  for (const options of [...others, first]) {
    const [successor] = await fleet.boot({ version, ...options });
    await sleep(run.random.between(0, 500));
    await within(30_000, 'a chore to start', leaver.call('busy'));
    await fleet.end(leaver, leaver.options.how);
    leaver = successor;
  }
});
