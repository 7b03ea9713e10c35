import { setTimeout as sleep } from 'node:timers/promises';
import { MongoBackend } from '../../src/backends/mongo/mongo-backend.js';
import { Deeme } from '../../src/events/deeme.js';
import { portable } from '../../src/jobs/portable.js';
import { leave, report, serve } from '../support/serve.js';

let deeme;
let releaseJobs;
const released = new Promise((resolve) => (releaseJobs = resolve));
const now = () => Number(process.hrtime.bigint());

const handlers = {
  report: (data, job) => report({ data, id: job.id }),
  held: async (data) => (await report(data), released),
  async flaky(data, job) {
    const began = now();
    await sleep(2);
    if (data.n % 5 === 0 && job.attempt === 1) throw new Error('again');
    await report({ ...data, began, ended: now() });
  },
};

globalThis.report = report;

serve({
  start(uri, options) {
    deeme = new Deeme({ backend: new MongoBackend({ uri }), pollInterval: 100, ...options });
  },
  on: async (event, options) => void (await deeme.on(event, (value) => report({ event, value }), options)),
  onPortable: async (event) =>
    void (await deeme.on(
      event,
      portable((value) => globalThis.report({ portable: value })),
    )),
  defineAndOnce: async (event) => void (await deeme.define('h', report), await deeme.once(event, 'h')),
  emit: (event, values) => Promise.all(values.map((value) => deeme.emit(event, value))),
  async emitInTransactionAndDie(event, value) {
    await deeme.transaction(() => deeme.emit(event, value));
    process.kill(process.pid, 'SIGKILL');
  },
  subscribers: async (event) => (await deeme.subscribers(event)).length,
  work: (queue, handler, options) => deeme.worker.work(queue, handlers[handler], options),
  add: (queue, items) =>
    Promise.all(items.map(async ([data, options]) => (await deeme.worker.add(queue, data, options)).created)),
  schedule: (name, options) => deeme.worker.schedule(name, options),
  release: () => releaseJobs(),
  drain: () => deeme.drain(),
  close: () => (leave(), deeme.close()),
});
