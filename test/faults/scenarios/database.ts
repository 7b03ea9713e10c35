import { expect } from '@jest/globals';
import { sleep, until } from '../../support/waiting.js';
import { now } from '../ledger.js';
import { scenario } from '../rig/scenario.js';
import { LEASE } from '../rig/settings.js';

scenario('A primary step-down', (run, { cluster }) =>
  run.fault(async () => {
    const primary = await cluster.healthy();
    await primary.command({ replSetStepDown: 5, secondaryCatchUpPeriodSecs: 4, force: true });
    expect(await cluster.healthy()).not.toBe(primary);
    await cluster.recovered();
  }),
);

scenario('A killed primary', (run, { cluster }) =>
  run.fault(async () => {
    const primary = await cluster.healthy();
    await primary.kill();
    await cluster.succeeded(primary);
    await primary.start();
    await cluster.recovered();
  }),
);

scenario('A frozen primary', (run, { cluster, crew }) =>
  run.fault(async () => {
    const primary = await cluster.healthy();
    primary.child.kill('SIGSTOP');
    try {
      await cluster.succeeded(primary);
      // What was asked of the frozen one is never answered, and all must go on without it.
      const elected = now();
      const goOn = (programs, what) => {
        const since = run.ledger().filter((line) => line.what === what && (line.began ?? line.at) > elected);
        return programs.every(({ child }) => since.some(({ pid, key }) => pid === child.pid && key));
      };
      await until(() => sleep(500).then(() => goOn(crew.producer, 'ack') && goOn(crew.worker, 'end')), 90_000);
    } finally {
      // It wakes in the belief that it is primary, with requests to answer.
      primary.child.kill('SIGCONT');
    }
    await cluster.recovered();
  }),
);

scenario('The whole database down and back', (run, { cluster, crew }) =>
  run.fault(async () => {
    const storeCalls = () => Promise.all(crew.worker.map((worker) => worker.call('storeCalls')));
    await cluster.kill();
    const [before, began] = [await storeCalls(), now()];
    await sleep(2 * LEASE);
    const perSecond = (await storeCalls()).map((calls, index) => ((calls - before[index]) * 1000) / (now() - began));
    await Promise.all(cluster.members.map((member) => member.start()));
    await cluster.recovered();
    expect(Math.max(...perSecond)).toBeLessThan(25);
  }),
);
