import { setTimeout as sleep } from 'node:timers/promises';
import mongoose from 'mongoose';
import { explainAll } from '../../scripts/query-plans.js';
import { check, countTo, range } from './measuring.js';
import { openDeeme, ownIds, payload, withDatabase, withDeeme } from './peers.js';

const MIB = 2 ** 20;

function liveMiB() {
  globalThis.gc();
  const { heapUsed, external } = process.memoryUsage();
  return (heapUsed + external) / MIB;
}

/** Counts and sizes, which do not vary as times do. So they take one round. */
function footprint(measure, rows) {
  return {
    rounds: 1,
    contenders: { Deeme: (servers) => () => measure(servers) },
    rows: rows.map((row) => ({ ...row, isGrowth: true })),
  };
}

function withCommands(servers, listener, work) {
  const observed = async (db) => {
    db.client.on('commandStarted', ({ command }) => listener(command));
    const opened = await openDeeme({ db });
    return work({ ...opened, db }).finally(() => opened.deeme.close());
  };
  return withDatabase(servers, observed, { monitorCommands: true });
}

function idle(servers) {
  const commands = [];
  return withCommands(
    servers,
    (command) => commands.push(command),
    async ({ deeme }) => {
      await Promise.all(range(100).map((n) => deeme.on(`e${n}`, () => {}, { name: `n${n}` })));
      await Promise.all(range(100).map((n) => deeme.worker.work(`q${n}`, () => {})));
      await sleep(2000);
      const before = commands.length;
      await sleep(20_000);
      return {
        calls: (commands.length - before) / 20,
        streams: commands.filter((command) => command.pipeline?.[0].$changeStream).length,
      };
    },
  );
}

/** Jobs take each of their ways among 500,000 others, done, future and due. Then each query is explained. */
function plans(servers) {
  const commands = [];
  let isRecording = false;
  const record = (command) => isRecording && !command.insert && commands.push(command);
  return withCommands(servers, record, async ({ deeme, worker, stored, db }) => {
    const idOf = ownIds();
    const add = (count, options) =>
      worker.addMany('q', range(count), (n) => ({ priority: n % 10, ...(n < count / 2 && idOf()), ...options }));
    const [firstDone, mixedDone] = [countTo(150_000), countTo(300)];
    const handle = async (data, job) => {
      if (typeof data === 'number') return isRecording ? sleep(5) : firstDone.tick();
      if (data === 'fails' && job.attempt === 1) throw new Error('planned');
      if (data === 'slow') await job.progress(1).then(() => sleep(1500));
      mixedDone.tick();
    };
    await add(150_000);
    await worker.work('q', handle, { backoff: 5, lease: 3000, concurrency: 200 });
    await firstDone.reached.then(() => worker.pause('q'));
    await Promise.all([add(150_000, { delay: '1d' }), add(200_000), deeme.on('error', () => {})]);
    check('stored', (await stored('done')) + (await stored('waiting')), 500_000);

    await deeme.on('x.*', () => {}, { name: 'n', concurrency: 1 });
    isRecording = true;
    const kinds = ['plain', 'fails', 'slow'];
    const ofEachKind = (count) => range(count).map((n) => kinds[n % 3]);
    const [cancelled] = await worker.addMany('q', range(50));
    await Promise.all([cancelled.cancel(), deeme.emit('x.y'), deeme.transaction(() => deeme.emit('x.y'))]);
    const [watched] = await worker.addMany('q', ofEachKind(240), { priority: 99 });
    await worker.addMany('q', ofEachKind(60), (_, n) => ({ priority: 99, key: n % 30, delay: n % 2 }));
    await Promise.all([worker.resume('q'), watched.result(), mixedDone.reached, worker.jobs('q')]);
    await worker.pause('q');
    isRecording = false;
    const { shapes, slow } = await explainAll(db, commands);
    for (const { command } of slow) console.error(command);
    return { shapes, slow: slow.length };
  });
}

function heap(servers) {
  return withDeeme(servers, async ({ worker, stored }) => {
    await worker.work('q', () => {});
    const samples = [];
    for (let step = 0; step < 10; step++) {
      await worker.addMany('q', range(50_000).map(payload)).then(() => worker.drain());
      samples.push(liveMiB());
    }
    check('done', await stored('done'), 500_000);
    return Math.max(...samples) - samples[0];
  });
}

function largeJobs(servers) {
  let largest = 0;
  const measureCommand = (command) =>
    (largest = Math.max(largest, mongoose.mongo.BSON.calculateObjectSize(command) / MIB));
  return withCommands(servers, measureCommand, async ({ worker, stored }) => {
    await worker.addMany('q', Array(200).fill('x'.repeat(1e6))).then(() => {});
    const before = liveMiB();
    let peak = before;
    await worker.work('q', async (text) => (await sleep(5), (peak = Math.max(peak, liveMiB())), text));
    await worker.drain();
    check('done', await stored('done'), 200);
    return { growth: peak - before, largest };
  });
}

export const footprintScenarios = {
  plans: footprint(plans, [
    { title: 'Among 500,000 stored jobs: queries explained', unit: 'shapes', metric: 'shapes' },
    { title: 'The same: those that scan a collection or sort in memory', unit: 'shapes', metric: 'slow', atMost: 0 },
  ]),
  idle: footprint(idle, [
    { title: 'An idle app with 200 handlers: database calls', unit: 'per second', metric: 'calls', atMost: 5 },
    { title: 'The same: change streams', unit: 'open', metric: 'streams', atMost: 1 },
  ]),
  heap: footprint(heap, [
    { title: "A worker's growth in live memory, from job 50,000 to job 500,000", unit: 'MiB', atMost: 5 },
  ]),
  'large-jobs': footprint(largeJobs, [
    {
      title: '200 jobs of 1 MB that return it: peak growth in live memory',
      unit: 'MiB',
      metric: 'growth',
      atMost: 100,
    },
    { title: 'The same: largest command', unit: 'MiB', metric: 'largest', atMost: 16 },
  ]),
};
