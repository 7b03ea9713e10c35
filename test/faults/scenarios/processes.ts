import { expect } from '@jest/globals';
import { range } from '../../support/instances.js';
import { sleep, until } from '../../support/waiting.js';
import { scenario } from '../rig/scenario.js';
import { LEASE } from '../rig/settings.js';

scenario('No fault', () => sleep(1000));

scenario('SIGKILL of workers and producers', async (run) => {
  for (const [role, index] of [
    ['worker', 0],
    ['producer', 0],
    ['worker', 1],
    ['producer', 1],
    ['worker', 2],
  ]) {
    await sleep(run.random.between(50, 900));
    await run.replace(role, index);
  }
});

scenario('SIGSTOP of a worker past its lease', async (run, { crew, observer }) => {
  const [frozen, other] = crew.worker;
  frozen.reports.length = 0;
  await frozen.call('workAlone', run.name, 'SIGCONT');
  const job = await observer.add(run.name);
  await until(() => frozen.reports.length > 0);
  await other.call('workAlone', run.name);
  const freeze = async () => {
    frozen.child.kill('SIGSTOP');
    await job.result({ timeout: '60s' }).finally(() => frozen.child.kill('SIGCONT'));
  };
  await run.fault(freeze, frozen);
  await until(() => frozen.reports.length > 1);
  expect(frozen.reports[1]).toEqual({ wasAccepted: false, aborted: true });
  expect(await job.result()).toBe(other.child.pid);
});

scenario('Clocks that are 10 minutes off', async (run, rig) => {
  const skewed = await Promise.all([600_000, -600_000].map((skew) => rig.start('worker', { skew })));
  await run.replace('producer', 0, { skew: -600_000 });
  expect((await skewed[0].call('wallClock')) - Date.now()).toBeGreaterThan(500_000);
  await sleep(LEASE);
  const ran = ({ child }) => run.ledger().some((line) => line.pid === child.pid && line.what === 'end');
  await until(() => sleep(300).then(() => skewed.every(ran)));
  for (const worker of skewed) worker.isDismissed = true;
  await Promise.all(skewed.map((worker) => worker.call('close')));
});

scenario('A job that kills every process', async (run, { crew, observer, admin }) => {
  // In one bundle with its neighbours, so that they are claimed together.
  const items = range(41).map((n) => ({ run: run.name, id: `${run.name}/beside/${n}`, n: 3, poison: n === 10 }));
  const jobs = await observer.addMany('bulk', items);
  let isDead = false;
  const verdict = jobs[10]
    .result({ timeout: '200s' })
    .catch((error) => error)
    .finally(() => (isDead = true));
  const firstKilled = () => crew.worker.findIndex(({ diedAt }) => diedAt);
  // A worker can die while another is being replaced, so the verdict may come before all are back.
  while (!isDead || firstKilled() >= 0) await (firstKilled() < 0 ? sleep(100) : run.replace('worker', firstKilled()));
  expect(await verdict).toMatchObject({ code: 'JOB_DEAD', cause: { code: 'LEASE_LAPSED' } });
  expect(run.ledger().filter((line) => line.poison).length).toBeLessThanOrEqual(5);
  await Promise.all(jobs.toSpliced(10, 1).map((job) => job.result({ timeout: '60s' })));
  await admin.remove('bulk', jobs[10].id);
});
