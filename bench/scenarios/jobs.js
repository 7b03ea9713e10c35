import { setTimeout as sleep } from 'node:timers/promises';
import { quantile } from '../results.js';
import { check, countTo, fromCallers, perSecond, range } from './measuring.js';
import {
  openDeeme,
  ownIds,
  payload,
  withAgenda,
  withAgendaOn,
  withBullQueue,
  withDatabase,
  withDeeme,
} from './peers.js';

const BACKLOG = 50_000;
const AGENDA_BACKLOG = 400;

const addBulk = (queue, numbers) => queue.addBulk(numbers.map((n) => ({ name: 'q', data: payload(n) })));

async function addInBulks(queue, count, size) {
  for (let from = 0; from < count; from += size)
    await addBulk(
      queue,
      range(size).map((n) => from + n),
    );
}

const drainDeeme = (concurrency, options) => (servers) => () =>
  withDeeme(servers, async ({ worker, stored }) => {
    await worker.addMany('q', range(BACKLOG).map(payload), options);
    const counter = countTo(BACKLOG);
    const rate = await perSecond(BACKLOG, () =>
      worker.work('q', async () => counter.tick(), { concurrency }).then(() => worker.drain()),
    );
    check('runs', counter.seen, BACKLOG);
    check('done', await stored('done'), BACKLOG);
    return rate;
  });

const drainBull = (concurrency) => (servers) => () =>
  withBullQueue(servers, async ({ queue, newWorker }) => {
    await addInBulks(queue, BACKLOG, 1000);
    const counter = countTo(BACKLOG);
    const worker = (await newWorker(async () => {}, { concurrency })).on('completed', counter.tick);
    const rate = await perSecond(BACKLOG, () => (void worker.run(), counter.reached));
    check('done', await queue.getCompletedCount(), BACKLOG);
    return rate;
  });

const drainAgenda = (concurrency, options) => (servers) => () =>
  withAgenda(
    servers,
    { maxConcurrency: concurrency, defaultConcurrency: concurrency, ...options },
    async ({ agenda, db }) => {
      const counter = countTo(AGENDA_BACKLOG);
      agenda.define('q', async () => counter.tick());
      await fromCallers(50, AGENDA_BACKLOG, (n) => agenda.now('q', payload(n)));
      const done = () => db.collection('agendaJobs').countDocuments({ lastFinishedAt: { $type: 'date' } });
      return perSecond(AGENDA_BACKLOG, async () => {
        await agenda.start();
        await counter.reached;
        while ((await done()) < AGENDA_BACKLOG) await sleep(5);
      });
    },
  );

function drain(concurrency) {
  const title = `Drain no-op jobs, concurrency ${concurrency}`;
  const agendas = {
    'Agenda, no lock limit': drainAgenda(concurrency, { processEvery: 5000 }),
    'Agenda, 20 ms poll': drainAgenda(concurrency, { processEvery: 20 }),
    'Agenda, 5 ms poll and a lock limit': drainAgenda(concurrency, {
      processEvery: 5,
      defaultLockLimit: 2 * concurrency,
    }),
  };
  return {
    contenders: { Deeme: drainDeeme(concurrency), BullMQ: drainBull(concurrency), ...agendas },
    rows: [
      { title, unit: 'jobs/s', peers: ['BullMQ'], target: 1.5 },
      { title, unit: 'jobs/s', peers: Object.keys(agendas), target: 50 },
    ],
  };
}

const addDeeme = (count, add) => (servers) => () =>
  withDeeme(servers, async ({ worker, stored }) => {
    const rate = await perSecond(count, () => add(worker));
    check('waiting', await stored('waiting'), count);
    return rate;
  });

const addBull = (count, add) => (servers) => () =>
  withBullQueue(servers, async ({ queue }) => {
    const rate = await perSecond(count, () => add(queue));
    check('waiting', await queue.getWaitingCount(), count);
    return rate;
  });

const inserting = (count, insert) => (servers) => () =>
  withDatabase(servers, async (db) => {
    const jobs = await db.createCollection('jobs');
    const rate = await perSecond(count, () => insert(jobs));
    check('inserted', await jobs.countDocuments(), count);
    return rate;
  });

/** Adds one job at a time to an idle queue. `listen` takes the function that the handler must call. */
async function latencies(listen, add) {
  let started;
  await listen(() => started(performance.now()));
  await sleep(300);
  const samples = [];
  for (const n of range(200)) {
    const start = new Promise((resolve) => (started = resolve));
    const began = performance.now();
    const [startedAt] = await Promise.all([start, add(n)]);
    samples.push(startedAt - began);
    await sleep(15);
  }
  return { median: quantile(samples, 0.5), p99: quantile(samples, 0.99) };
}

const latencyRow = (title, metric, peer, target) => ({
  title: `From add to handler, ${title}`,
  unit: 'ms',
  metric,
  lowerIsBetter: true,
  peers: [peer],
  target,
});

export const jobScenarios = {
  'drain-10': drain(10),
  'drain-100': drain(100),
  'drain-rows': {
    contenders: {
      Deeme: drainDeeme(10, ownIds()),
      'BullMQ, concurrency 10': drainBull(10),
      'BullMQ, concurrency 100': drainBull(100),
    },
    rows: [
      {
        title: 'Drain no-op jobs that are not bundled',
        unit: 'jobs/s',
        peers: ['BullMQ, concurrency 10', 'BullMQ, concurrency 100'],
        target: 1.5,
      },
    ],
  },
  add: {
    contenders: {
      Deeme: addDeeme(BACKLOG, (worker) => fromCallers(100, BACKLOG, (n) => worker.add('q', payload(n)))),
      BullMQ: addBull(BACKLOG, (queue) => fromCallers(100, BACKLOG, (n) => queue.add('q', payload(n)))),
      // What a row per job allows when each caller waits for a majority: one insert for all, and no index but _id.
      'driver, batched': inserting(BACKLOG, (jobs) =>
        fromCallers(1, BACKLOG / 100, () => jobs.insertMany(range(100).map(payload))),
      ),
    },
    rows: [
      { title: 'Add jobs from 100 callers', unit: 'jobs/s', peers: ['BullMQ'], target: 1.25 },
      { title: 'Add jobs from 100 callers', unit: 'jobs/s', peers: ['driver, batched'] },
    ],
  },
  'add-many': {
    contenders: {
      Deeme: addDeeme(BACKLOG, (worker) => worker.addMany('q', range(BACKLOG).map(payload))),
      'BullMQ, bulks of 1,000': addBull(BACKLOG, (queue) => addInBulks(queue, BACKLOG, 1000)),
      'BullMQ, one bulk': addBull(BACKLOG, (queue) => addBulk(queue, range(BACKLOG))),
    },
    rows: [
      {
        title: 'Add 50,000 jobs with `addMany`',
        unit: 'jobs/s',
        peers: ['BullMQ, bulks of 1,000', 'BullMQ, one bulk'],
        target: 2.5,
      },
    ],
  },
  'add-one': {
    contenders: {
      Deeme: addDeeme(600, (worker) => fromCallers(1, 600, (n) => worker.add('q', payload(n)))),
      driver: inserting(600, (jobs) => fromCallers(1, 600, (n) => jobs.insertOne(payload(n)))),
      BullMQ: addBull(600, (queue) => fromCallers(1, 600, (n) => queue.add('q', payload(n)))),
    },
    rows: [
      { title: 'Add one job at a time', unit: 'jobs/s', peers: ['driver'], target: 0.85 },
      { title: 'Add one job at a time', unit: 'jobs/s', peers: ['BullMQ'] },
    ],
  },
  latency: {
    contenders: {
      // The adder is another instance, so that the news has to come through the change stream.
      Deeme: (servers) => () =>
        withDeeme(servers, async ({ worker, uri }) => {
          const adder = (await openDeeme({ uri })).worker;
          return latencies(
            (started) => worker.work('q', started),
            (n) => adder.add('q', payload(n)),
          ).finally(() => adder.close());
        }),
      Agenda: (servers) => () =>
        withAgenda(servers, { changeStream: true }, ({ agenda, db }) =>
          withAgendaOn(db, {}, (adder) =>
            latencies(
              (started) => (agenda.define('q', async () => started()), agenda.start()),
              (n) => adder.now('q', payload(n)),
            ),
          ),
        ),
      BullMQ: (servers) => () =>
        withBullQueue(servers, ({ queue, newWorker }) =>
          latencies(
            async (started) => void (await newWorker(async () => started())).run(),
            (n) => queue.add('q', payload(n)),
          ),
        ),
    },
    rows: [
      latencyRow('median', 'median', 'Agenda', 1),
      latencyRow('99th percentile', 'p99', 'Agenda', 1),
      latencyRow('median', 'median', 'BullMQ'),
    ],
  },
};
