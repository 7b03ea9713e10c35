// A worker or a producer of the fault suite. It writes all that it is told and all that it does to its ledger.
import { setTimeout as sleep } from 'node:timers/promises';
import { MongoBackend } from '../../src/backends/mongo/mongo-backend.js';
import { Deeme } from '../../src/events/deeme.js';
import { leave, report, serve } from '../support/serve.js';
import { now, openLedger } from './ledger.js';

const DELAY = 300;

/** A load ends by itself, even if its test never stops it. */
const LONGEST_LOAD = 180_000;

let deeme;
let write;
let load;
let storeCalls = 0;

function counting(backend) {
  for (const store of [backend.jobs, backend.queues, backend.schedules, backend.subscriptions]) {
    for (const [name, method] of Object.entries(store)) store[name] = (...args) => (storeCalls++, method(...args));
  }
  return backend;
}

async function handle(item, attempt) {
  write('start', { ...item, attempt });
  if (item.poison) process.kill(process.pid, 'SIGKILL');
  await sleep(item.n % 10 === 3 ? 150 : 5);
  if (item.n % 17 === 0 && attempt === 1) {
    write('fail', item);
    throw new Error('planned');
  }
  write('end', item);
}

/** One item of each kind of work. An item counts as acknowledged only when its call has resolved. */
const kinds = {
  job: (item) => deeme.worker.add('work', item),
  delayed: (item) => deeme.worker.add('work', Object.assign(item, { notBefore: now() + DELAY }), { delay: DELAY }),
  keyed: (item) =>
    deeme.worker.add('work', Object.assign(item, { key: `${item.lane}/${item.n % 3}` }), { key: item.key }),
  event: (item) => deeme.emit('happened', item),
  keyedEvent: (item) => deeme.with({ key: (item.key = `${item.lane}/${item.n % 2}`) }).emit('happened', item),
  // Enough for a bundle. `bulk` has the slots to claim one whole, and `work` must unpack it. Some have no failure.
  async bundle(item) {
    const members = Array.from({ length: 40 }, (_, n) => ({
      ...item,
      id: `${item.id}/${n}`,
      n: item.n % 3 ? 1 + (n % 16) : n,
    }));
    await deeme.worker.addMany(item.n % 4 ? 'bulk' : 'work', members);
    item.ids = members.map(({ id }) => id);
  },
  transaction: (item) =>
    deeme.transaction(async () => {
      await deeme.worker.add('work', Object.assign(item, { twin: `${item.id}+` }));
      await deeme.emit('happened', { ...item, id: item.twin, twin: item.id });
    }),
};

async function produce(run, kind, state) {
  const lane = `${run}/${process.pid}/${kind}`;
  for (let n = 1; now() < state.until; n++) {
    const item = { run, lane, n, id: `${lane}/${n}` };
    await kinds[kind](item).then(
      () => (item.ids ?? [item.id, item.twin]).forEach((id) => id && write('ack', { ...item, id, ids: undefined })),
      (error) => write('refused', { run, code: error.code }),
    );
    await sleep(kind === 'bundle' ? 400 : kind.startsWith('keyed') ? 120 : 50);
  }
}

serve({
  async start({ uri, folder, role, pollInterval = 250, lease }) {
    write = openLedger(folder);
    const backend = counting(new MongoBackend({ uri }));
    const quiet = { warn() {}, error() {} };
    deeme = new Deeme({ app: role, backend, pollInterval, logger: quiet, defaults: { lease, backoff: 20 } });
    await deeme.drain();
    if (role === 'worker') {
      await deeme.on('happened', ({ attempt }, item) => handle(item, attempt), { name: 'n', context: true });
      await deeme.worker.work('work', (item, job) => handle(item, job.attempt));
      // Last, so that this command is answered before a job can kill the process.
      await deeme.worker.work('bulk', (item, job) => handle(item, job.attempt), { concurrency: 100 });
    }
  },
  /** A queue that only this process works. Its jobs last until their signal aborts, if `holds` is set. */
  workAlone: (queue, holds) =>
    deeme.worker.work(queue, async (_, job) => {
      if (!holds) return process.pid;
      await report('holding');
      await new Promise((resolve) => process.once('SIGCONT', resolve));
      const wasAccepted = await job.complete('late');
      await report({ wasAccepted, aborted: job.signal.aborted });
    }),
  beginLoad(run) {
    const state = { until: now() + LONGEST_LOAD };
    load = { state, ended: Promise.all(Object.keys(kinds).map((kind) => produce(run, kind, state))) };
  },
  async endLoad() {
    load.state.until = 0;
    await load.ended;
  },
  storeCalls: () => storeCalls,
  wallClock: () => Date.now(),
  close: () => (leave(), deeme.close()),
});
