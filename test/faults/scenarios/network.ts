import { expect } from '@jest/globals';
import { sleep, until } from '../../support/waiting.js';
import { now } from '../ledger.js';
import { scenario } from '../rig/scenario.js';
import { within } from '../rig/within.js';

/** Has `program` work a queue that no other does. The function that it gives sees one job through. */
async function ownQueue(run, program) {
  const queue = `${run.name}-${program.child.pid}`;
  await program.call('workAlone', queue);
  return async (options) => {
    const job = await run.rig.observer.add(queue, undefined, options);
    expect(await job.result({ timeout: '45s' })).toBe(program.child.pid);
  };
}

/** A process that no poll helps: only its change stream can tell it of a job. */
const streamOnly = async (run, options) =>
  ownQueue(run, await run.rig.start('listener', { pollInterval: '1h', ...options }));

scenario('A killed change stream', async (run, { cluster }) => {
  const ranJob = await streamOnly(run);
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
});

scenario('A change stream gone silent', async (run) => {
  const proxy = await run.proxy();
  const ranJob = await streamOnly(run, { uri: proxy.uri });
  await ranJob();
  await within(30_000, 'a read of the stream', proxy.silence(['getMore', '$cmd.aggregate']));
  await ranJob();
  expect(proxy.streamsOpened).toBe(2);
});

/** Requests, by the words in them. */
const OF_WORKER = {
  poll: ['aggregate', 'delayed:work'],
  'read for a claim': ['find', 'ready:bulk', 'singleBatch'],
  claim: ['update', 'ready:work', 'running:work', 'lease'],
  outcome: ['update', 'done:'],
  'renewal of subscriptions': ['update', 'deeme_subscriptions'],
};
const OF_PRODUCER = {
  'keyed add': ['insert', 'arrived:work'],
  'delayed add': ['insert', 'delayed:work'],
  'lookup of subscribers': ['find', 'deeme_subscriptions', 'routes'],
  commit: ['commitTransaction'],
};

async function silenceEach(proxy, requests, random) {
  const silenced = Object.entries(requests).map(([name, words]) =>
    within(90_000, `a request for a ${name}`, proxy.silence(words, random.pick(['request', 'answer']))),
  );
  await Promise.all(silenced);
}

scenario('Connections gone silent', async (run, rig) => {
  const proxies = [await run.proxy(), await run.proxy()];
  const [worker, producer] = await Promise.all(
    ['worker', 'producer'].map((role, index) => rig.start(role, { uri: proxies[index].uri })),
  );
  const ranJob = await ownQueue(run, worker);
  await run.beginLoad('steady', [producer]);
  const goSilent = async () => {
    await Promise.all([
      silenceEach(proxies[0], OF_WORKER, run.random),
      silenceEach(proxies[1], OF_PRODUCER, run.random),
    ]);
    const silenced = now();
    // The crew would cover for both, so each must show that all of its own work goes on.
    const lanes = (program, what, from) =>
      new Set(
        run
          .ledger()
          .filter((line) => line.pid === program.child.pid && line.what === what && (line.began ?? line.at) > from)
          .map(({ lane }) => lane.replace(/.*\//, '')),
      );
    const kinds = lanes(rig.crew.producer[0], 'ack', 0).size;
    const goesOn = (program, what) => lanes(program, what, silenced).size === kinds;
    await until(() => sleep(500).then(() => goesOn(producer, 'ack') && goesOn(worker, 'end')), 90_000);
    await ranJob({ delay: 100 });
  };
  await run.fault(goSilent, worker);
});

scenario('A worker cut off from the database past its lease', async (run, rig) => {
  const proxy = await run.proxy();
  const [cutOff, other] = [await rig.start('worker', { uri: proxy.uri }), rig.crew.worker[0]];
  const ranJob = await ownQueue(run, cutOff);
  for (const ending of run.random.shuffle(['heal', 'reset'])) {
    const queue = `${run.name}-${ending}`;
    cutOff.reports.length = 0;
    await cutOff.call('workAlone', queue, 'abort');
    const job = await rig.observer.add(queue);
    await until(() => cutOff.reports.length > 0);
    await other.call('workAlone', queue);
    const partition = async () => {
      proxy.partition();
      expect(await job.result({ timeout: '60s' })).toBe(other.child.pid);
      // It must give up by its own clock, since nobody can tell it.
      await until(() => cutOff.reports.includes('aborted'));
      await sleep(run.random.between(0, 2000));
      proxy[ending]();
      await until(() => cutOff.reports.length > 2);
    };
    await run.fault(partition, cutOff);
    expect(cutOff.reports[2]).toEqual({ wasAccepted: false, aborted: true });
    expect(await job.result()).toBe(other.child.pid);
    await ranJob({ delay: 100 });
  }
});
