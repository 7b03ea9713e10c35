import { callsPerSecond, check, countTo, fromCallers, perSecond, range } from './measuring.js';
import { freshUri, openDeeme, ownIds, payload, withDeeme } from './peers.js';
import { startWorkerProcess } from './workers.js';

const ROUND = 50_000;
/** One process drains `ROUND` bundled jobs in half a second, much of which is its start. */
const LONG_ROUND = 250_000;
const SMALL = 'the small case';

/** Each size is measured beside its own small case. */
function beside(title, unit, target, large, small, smallName = SMALL) {
  return {
    contenders: { Deeme: large, [smallName]: small },
    rows: [{ title, unit, peers: [smallName], target, isGrowth: true }],
  };
}

/** Each round adds 50,000 due jobs and works until as many are done. With `isLarge`, 450,000 more are always stored. */
const drainAmong = (isLarge, onMongo, more) => async (servers) => {
  const { DeemeWorker } = await import('../../dist/index.js');
  const { worker, backend, stored } = await openDeeme(onMongo && { uri: freshUri(servers) });
  const add = (count, options) =>
    worker.addMany('q', range(count).map(payload), ({ n }) => ({ priority: n % 10, ...options, ...more?.() }));
  const work = async (count) => {
    const [runner, counter] = [new DeemeWorker({ backend }), countTo(count)];
    await runner.work('q', counter.tick);
    await counter.reached;
    await runner.close();
    return counter.seen;
  };
  if (isLarge) {
    await add(150_000).then(() => work(150_000));
    await add(150_000, { delay: '1d' });
    await add(150_000);
  }
  return async () => {
    if (!isLarge) await backend.jobs.purge('q', ['done']);
    await add(ROUND);
    const before = await stored('done');
    let ran;
    const rounds = await perSecond(1, async () => (ran = await work(ROUND)));
    check('done', (await stored('done')) - before, ran);
    return rounds * ran;
  };
};

const keyed = (blocked) => async (servers) => {
  const { DeemeWorker } = await import('../../dist/index.js');
  const { worker, backend, stored } = await openDeeme({ uri: freshUri(servers) });
  await worker.addMany('q', range(blocked).map(payload), (_, index) => ({
    key: 'blocked',
    delay: index === 0 ? '1d' : 0,
  }));
  return async () => {
    await worker.addMany('q', range(10_000).map(payload), ({ n }) => ({ key: n % 1000 }));
    const [runner, last] = [new DeemeWorker({ backend }), new Map()];
    let inOrder = 0;
    const handler = ({ n }) => {
      inOrder += Number(n === (last.get(n % 1000) ?? (n % 1000) - 1000) + 1000);
      last.set(n % 1000, n);
    };
    const rate = await perSecond(10_000, () => runner.work('q', handler).then(() => runner.drain()));
    await runner.close();
    check('in order', inOrder, 10_000);
    check('waiting', await stored('waiting'), blocked);
    return rate;
  };
};

const processes = (count, jobs, takes, options) => async (servers) => {
  const others = await Promise.all(range(count).map(startWorkerProcess));
  const all = (...command) => Promise.all(others.map((other) => other(...command)));
  return () =>
    withDeeme(servers, async ({ worker, uri, stored }) => {
      await worker.addMany('q', range(jobs).map(payload), options);
      await all('open', uri);
      const rate = await perSecond(jobs, () => all('work', takes));
      check('done', await stored('done'), jobs);
      await all('close');
      return rate;
    });
};

const emitAmong = (subscriptions) => async (servers) => {
  const { deeme, stored } = await openDeeme({ uri: freshUri(servers) });
  await fromCallers(50, subscriptions, (n) => deeme.on(n % 2 ? `order.${n}.paid` : `order.${n}.*`, 'handler'));
  return async () => {
    const before = await stored('waiting');
    const rate = await callsPerSecond(1, 300, (n) => deeme.emit(`order.${n % 10}.paid`, n));
    check('deliveries', (await stored('waiting')) - before, 300);
    return rate;
  };
};

export const growthScenarios = {
  'stored-500k': beside(
    'Drain among 500,000 stored jobs, beside 50,000',
    'jobs/s',
    0.8,
    drainAmong(true, true),
    drainAmong(false, true),
  ),
  'stored-500k-rows': beside(
    'The same, not bundled',
    'jobs/s',
    0.8,
    drainAmong(true, true, ownIds()),
    drainAmong(false, true, ownIds()),
  ),
  'stored-500k-memory': beside('The same on Memory', 'jobs/s', 0.8, drainAmong(true, false), drainAmong(false, false)),
  'blocked-key': beside(
    'Jobs over 1,000 keys, with 100,000 behind a blocked one',
    'jobs/s',
    0.8,
    keyed(100_000),
    keyed(0),
    'with none',
  ),
  'four-slow': beside(
    'Four worker processes on 20 ms jobs',
    'jobs/s',
    3.5,
    processes(4, 6000, 20),
    processes(1, 1500, 20),
    'one process',
  ),
  'four-quick': beside(
    'Four worker processes on no-op jobs',
    'jobs/s',
    1,
    processes(4, LONG_ROUND, 0),
    processes(1, LONG_ROUND, 0),
    'one process',
  ),
  'four-quick-rows': beside(
    'The same, not bundled',
    'jobs/s',
    1,
    processes(4, ROUND, 0, ownIds()),
    processes(1, ROUND, 0, ownIds()),
    'one process',
  ),
  subscriptions: beside(
    'Emit that matches one of 10,000 subscriptions',
    'emits/s',
    0.5,
    emitAmong(10_000),
    emitAmong(10),
    'one of 10',
  ),
};
