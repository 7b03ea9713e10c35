// A worker in a process of its own. It reports when it is ready, and after each command.
import { setTimeout as sleep } from 'node:timers/promises';
import { countTo } from './measuring.js';
import { openDeeme, redisAt } from './peers.js';

let opened;
let counter;
let bullWorker;

const commands = {
  async open(uri) {
    await opened?.deeme.close();
    opened = await openDeeme({ uri });
  },
  work: (takes) => opened.worker.work('q', takes ? () => sleep(takes) : () => {}).then(() => opened.worker.drain()),
  async subscribe(count) {
    counter = countTo(count);
    await opened.deeme.on('x', counter.tick, { name: 'count', delivery: 'queued' });
  },
  async workBull(servers, name, count, concurrency) {
    const { Worker } = await import('bullmq');
    counter = countTo(count);
    bullWorker = new Worker(name, async () => {}, { connection: redisAt(servers), concurrency }).on(
      'completed',
      counter.tick,
    );
    await bullWorker.waitUntilReady();
  },
  finish: () => counter.reached.then(() => opened?.deeme.drain()),
  close: () => Promise.all([opened?.deeme.close(), bullWorker?.close()]).then(() => {}),
};

process.on('disconnect', () => process.exit());
process.on('message', async ([name, ...args]) => {
  await commands[name](...args);
  process.send('done');
});
process.send('ready');
