import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from '@jest/globals';
import fc from 'fast-check';
import { DeemeWorker, MongoBackend } from '../../src/index.js';
import { range, recordingLogger } from '../support/instances.js';
import { startProgram } from '../support/programs.js';
import { sleep, until } from '../support/waiting.js';
import { account } from './accounts.js';
import { Cluster } from './cluster.js';
import { now, readLedgers } from './ledger.js';
import { startProxy } from './proxy.js';

/** `npm run test:faults` sets more. */
const ROUNDS = globalThis.FAULT_ROUNDS ?? 1;
const LEASE = 3000;

const folder = mkdtempSync(join(tmpdir(), 'deeme-faults-'));
const cluster = new Cluster();
const pauses = fc.sample(fc.noBias(fc.integer({ min: 50, max: 900 })), { seed: 5, numRuns: 1000 });
const everyProgram = [];
const totals = {};
const crew = { worker: [], producer: [] };
let backend;
let observer;

async function start(role, { skew, ...options } = {}) {
  const skewed = skew && { env: { CLOCK_SKEW: String(skew) }, execArgv: ['--import', './test/faults/skew-clock.js'] };
  const program = startProgram(new URL('program.ts', import.meta.url), skewed);
  everyProgram.push(program);
  program.child.once('exit', () => (program.diedAt = now()));
  await program.call('start', { uri: cluster.uri, folder, role, lease: LEASE, ...options });
  return program;
}

beforeAll(async () => {
  await cluster.start(folder);
  backend = new MongoBackend({ uri: cluster.uri });
  observer = new DeemeWorker({ backend, logger: recordingLogger() });
  await observer.jobs('work');
  crew.worker = await Promise.all(range(3).map(() => start('worker')));
  crew.producer = await Promise.all(range(2).map(() => start('producer')));
}, 240_000);

afterAll(async () => {
  await Promise.all(everyProgram.map((program) => program.kill()));
  await observer?.close();
  await cluster.kill();
  rmSync(folder, { recursive: true, force: true });
  const rows = Object.entries(totals).map(([name, figures]) => `${name}: ${JSON.stringify(figures)}\n`);
  process.stderr.write(`\n${rows.join('')}`);
}, 120_000);

async function unfinished() {
  const counts = await backend.jobs.counts();
  return counts.filter(({ waiting, running, dead }) => waiting + running + dead > 0);
}

/** Does `inject` under a steady load, waits for the queues to empty, and accounts for every acknowledged item. */
function scenario(name, inject) {
  const underLoad = async (round) => {
    const run = `${name} ${round}`;
    const faults = [];
    const tools = {
      run,
      /** Records `action` as a fault in that program, or in the database. */
      async fault(action, program) {
        const from = program?.diedAt ?? now();
        await action();
        faults.push({ from, to: now(), pid: program?.child.pid });
      },
      async replace(role, index, options) {
        await tools.fault(() => crew[role][index].kill(), crew[role][index]);
        crew[role][index] = await start(role, options);
        if (role === 'producer') await crew[role][index].call('beginLoad', run);
      },
    };
    await Promise.all(crew.producer.map((producer) => producer.call('beginLoad', run)));
    await sleep(1000);
    try {
      await inject(tools);
      await sleep(1000);
    } finally {
      await Promise.all(crew.producer.map((producer) => producer.call('endLoad')));
    }
    // One read. The counts are several, and can miss a job that changes its state between them.
    const isIdle = async () => (await backend.jobs.queueNames(['waiting', 'running', 'dead'])).length === 0;
    await until(
      () =>
        sleep(200)
          .then(isIdle)
          .catch(() => false),
      60_000,
    ).catch(() => {});

    // Before the ledgers, so that a job which is no longer stored as unfinished has had its time to write there.
    const stuck = await unfinished();
    const { figures, breaches } = account(
      readLedgers(folder).filter((line) => line.run === run),
      faults,
      stuck,
    );
    for (const [figure, count] of Object.entries(figures))
      (totals[name] ??= {})[figure] = (totals[name][figure] ?? 0) + count;
    expect(breaches).toEqual({
      lost: [],
      stuck: [],
      outOfOrder: [],
      repeatedWithoutFault: [],
      halfCommitted: [],
      early: [],
    });
    expect(figures.acknowledged).toBeGreaterThan(20);
    // Each call fails if its process has crashed.
    await Promise.all(crew.worker.map((worker) => worker.call('storeCalls')));
  };
  test.each(range(ROUNDS))(`${name} (round %i)`, underLoad, 300_000);
}

scenario('no fault', () => sleep(1000));

scenario('SIGKILL of workers and producers', async ({ replace }) => {
  for (const [role, index] of [
    ['worker', 0],
    ['producer', 0],
    ['worker', 1],
    ['producer', 1],
    ['worker', 2],
  ]) {
    await sleep(pauses.pop());
    await replace(role, index);
  }
});

scenario('SIGSTOP past the lease', async ({ run, fault }) => {
  const [frozen, other] = crew.worker;
  frozen.reports.length = 0;
  await frozen.call('workAlone', run, true);
  const job = await observer.add(run);
  await until(() => frozen.reports.length > 0);
  await other.call('workAlone', run, false);
  const freeze = async () => {
    frozen.child.kill('SIGSTOP');
    await job.result({ timeout: '60s' }).finally(() => frozen.child.kill('SIGCONT'));
  };
  await fault(freeze, frozen);
  await until(() => frozen.reports.length > 1);
  expect(frozen.reports[1]).toEqual({ wasAccepted: false, aborted: true });
  expect(await job.result()).toBe(other.child.pid);
});

/** Lasts until the processes, too, have found the new primary. */
const recovered = () => cluster.healthy().then(() => sleep(1500));

scenario('a primary step-down', ({ fault }) =>
  fault(async () => {
    const primary = await cluster.healthy();
    await primary.command({ replSetStepDown: 5, secondaryCatchUpPeriodSecs: 4, force: true });
    expect(await cluster.healthy()).not.toBe(primary);
    await recovered();
  }),
);

scenario('a killed primary', ({ fault }) =>
  fault(async () => {
    const primary = await cluster.healthy();
    await primary.kill();
    const others = cluster.members.filter((member) => member !== primary);
    await until(async () =>
      (await Promise.all(others.map((member) => member.command({ hello: 1 })))).some(
        (hello) => hello.isWritablePrimary,
      ),
    );
    await primary.start();
    await recovered();
  }),
);

scenario('the whole database down and back', ({ fault }) =>
  fault(async () => {
    const storeCalls = () => Promise.all(crew.worker.map((worker) => worker.call('storeCalls')));
    await cluster.kill();
    const [before, began] = [await storeCalls(), now()];
    await sleep(2 * LEASE);
    const perSecond = (await storeCalls()).map((calls, index) => ((calls - before[index]) * 1000) / (now() - began));
    await Promise.all(cluster.members.map((member) => member.start()));
    await recovered();
    expect(Math.max(...perSecond)).toBeLessThan(25);
  }),
);

/** A process that no poll helps: only its change stream can tell it of a job. */
async function withStreamOnly(run, options, body) {
  const program = await start('listener', { pollInterval: '1h', ...options });
  await program.call('workAlone', run, false);
  const ranJob = async () => expect(await (await observer.add(run)).result({ timeout: '45s' })).toBe(program.child.pid);
  await body(ranJob).finally(() => program.kill());
}

scenario('a killed change stream', ({ run }) =>
  withStreamOnly(run, {}, async (ranJob) => {
    const primary = await cluster.healthy();
    const pipeline = [{ $currentOp: { idleCursors: true } }, { $match: { 'cursor.tailable': true, ns: /^faults\./ } }];
    for (let kills = 0; kills < 2; kills++) {
      await ranJob();
      const { cursor } = await primary.command({ aggregate: 1, pipeline, cursor: {} });
      const cursors = cursor.firstBatch.map((operation) => operation.cursor.cursorId);
      const { cursorsKilled } = await primary.command({ killCursors: '$cmd.aggregate', cursors }, 'faults');
      expect(cursorsKilled.length).toBeGreaterThan(0);
    }
    await ranJob();
  }),
);

scenario('a change stream gone silent', async ({ run }) => {
  const proxy = await startProxy((await cluster.healthy()).port);
  await withStreamOnly(run, { uri: proxy.uri }, async (ranJob) => {
    await ranJob();
    proxy.silencesNext = true;
    await until(() => proxy.silenced === 1);
    await ranJob();
    expect(proxy.streamsOpened).toBe(2);
  }).finally(proxy.close);
});

scenario('clocks that are 10 minutes off', async ({ run, replace }) => {
  const skewed = await Promise.all([start('worker', { skew: 600_000 }), start('worker', { skew: -600_000 })]);
  await replace('producer', 0, { skew: -600_000 });
  expect((await skewed[0].call('wallClock')) - Date.now()).toBeGreaterThan(500_000);
  await sleep(LEASE);
  const ran = ({ child }) =>
    readLedgers(folder).some((line) => line.run === run && line.pid === child.pid && line.what === 'end');
  await until(() => sleep(300).then(() => skewed.every(ran)));
  await Promise.all(skewed.map((worker) => worker.call('close')));
});

scenario('a job that kills every process', async ({ run, replace }) => {
  // In one bundle with its neighbours, so that they are claimed together.
  const items = range(41).map((n) => ({ run, id: `${run}/beside/${n}`, n: 3, poison: n === 10 }));
  const jobs = await observer.addMany('bulk', items);
  let isDead = false;
  const verdict = jobs[10]
    .result({ timeout: '200s' })
    .catch((error) => error)
    .finally(() => (isDead = true));
  const firstKilled = () => crew.worker.findIndex(({ diedAt }) => diedAt);
  // A worker can die while another is being replaced, so the verdict may come before all are back.
  while (!isDead || firstKilled() >= 0) await (firstKilled() < 0 ? sleep(100) : replace('worker', firstKilled()));
  expect(await verdict).toMatchObject({ code: 'JOB_DEAD', cause: { code: 'LEASE_LAPSED' } });
  expect(readLedgers(folder).filter((line) => line.run === run && line.poison).length).toBeLessThanOrEqual(5);
  await Promise.all(jobs.toSpliced(10, 1).map((job) => job.result({ timeout: '60s' })));
  await backend.jobs.remove('bulk', [jobs[10].id]);
});
