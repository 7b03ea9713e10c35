// A worker or a producer of the fault suite. It writes all that it is told and all that it does to its ledger.
import { once } from 'node:events';
import { MongoBackend } from '../../../src/backends/mongo/mongo-backend.js';
import { Deeme } from '../../../src/events/deeme.js';
import { leave, report, serve } from '../../support/serve.js';
import { openLedger } from '../ledger.js';
import { handle, logger } from './handling.js';
import { Load } from './load.js';

let deeme;
let load;
let storeCalls = 0;

function counting(backend) {
  for (const store of [backend.jobs, backend.queues, backend.schedules, backend.subscriptions]) {
    for (const [name, method] of Object.entries(store)) store[name] = (...args) => (storeCalls++, method(...args));
  }
  return backend;
}

serve({
  async start({ uri, folder, role, pollInterval = 250, lease }) {
    const write = openLedger(folder);
    const backend = counting(new MongoBackend({ uri }));
    deeme = new Deeme({ app: role, backend, pollInterval, logger, defaults: { lease, backoff: 20 } });
    load = new Load(deeme, write);
    await deeme.drain();
    if (role === 'worker') {
      await deeme.on('happened', ({ attempt }, item) => handle(write, item, attempt), { name: 'n', context: true });
      await deeme.worker.work('work', (item, job) => handle(write, item, job.attempt));
      // Last, so that this command is answered before a job can kill the process.
      await deeme.worker.work('bulk', (item, job) => handle(write, item, job.attempt), { concurrency: 100 });
    }
  },
  /** A queue that few processes work. With `holdsUntil`, its jobs last until 'SIGCONT', or their signal's 'abort'. */
  async workAlone(queue, holdsUntil) {
    await deeme.worker.work(queue, async (_, job) => {
      if (!holdsUntil) return process.pid;
      const held = once(holdsUntil === 'abort' ? job.signal : process, holdsUntil);
      await report('holding');
      await held;
      if (holdsUntil === 'abort') await report('aborted');
      const wasAccepted = await job.complete('late');
      await report({ wasAccepted, aborted: job.signal.aborted });
    });
  },
  beginLoad: (run, name) => load.begin(run, name),
  endLoad: () => load.end(),
  ping() {},
  storeCalls: () => storeCalls,
  wallClock: () => Date.now(),
  close: () => (leave(), deeme.close()),
});
