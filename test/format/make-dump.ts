// node --import tsx test/format/make-dump.ts
import { writeFileSync } from 'node:fs';
import mongoose from 'mongoose';
import { startReplicaSet } from '../../scripts/mongod.js';
import { FORMAT_VERSION } from '../../src/backends/mongo/stored-format.js';
import { toMilliseconds } from '../../src/foundation/duration.js';
import { Deeme, Meerkat, MongoBackend, portable } from '../../src/index.js';
import { FOR_EVER, OPTIONS, Person, RICH } from './contents.js';

const server = await startReplicaSet();
const client = new mongoose.mongo.MongoClient(server.getUri('dump'));
const backend = new MongoBackend({ db: client.db() });
const deeme = new Deeme({ ...OPTIONS, backend, workers: false });
const meerkat = new Meerkat({ backend });
const { worker } = deeme;

await deeme.on('order.*', () => {}, { name: 'audit', attempts: 3 });
await deeme.once('order.paid', () => {}, { name: 'first', delivery: 'queued' });
await deeme.on('order.paid', 'receipt', { data: { to: 'ada' } });
await deeme.once('order.refunded', 'receipt', { data: { to: 'bob' } });
await deeme.on(
  'roar',
  portable((times) => void (globalThis.roared = times)),
);
await deeme.with({ id: 'paid-1', key: 'order 1' }).emit('order.paid', RICH);

for (const id of ['done', 'dead', 'cancelled']) await worker.add('finished', id, { id, attempts: 1 });
await (await worker.dequeue('finished')).complete(RICH);
await (
  await worker.dequeue('finished')
).fail(Object.assign(new Error('no such file'), { stack: 'Error: no such file' }));
await (await worker.job('finished', 'cancelled')).cancel();

await worker.add('open', 'crashed', { priority: 9 });
await backend.jobs.claim({ queue: 'open', limit: 1, maxBytes: 100, token: 'of a dead process', lease: 1 });
await worker.addMany('open', ['k1', 'k2', 'k3'], { key: 'k' });
await worker.add('open', 'delayed', { delay: FOR_EVER });
await worker.add(
  'code',
  portable((n) => n + 1),
);
await worker.add('paused', 'held');
await worker.pause('paused');

// Three bundles: one done, one that a dead process left half done, and one waiting.
for (const from of [0, 32, 64])
  await worker.addMany(
    'bundled',
    Array.from({ length: 32 }, (_, n) => from + n),
    { attempts: 2 },
  );
const { jobs } = await backend.jobs.claim({ queue: 'bundled', limit: 64, maxBytes: 1000, token: 'gone', lease: 1 });
const done = (job) => ({ kind: 'done', result: job.payload, retention: toMilliseconds(FOR_EVER) });
await backend.jobs.settle(jobs.slice(0, 48).map((job) => ({ ...job, token: 'gone', outcome: done(job) })));

await backend.queues.takePermits('limited', { max: 1, per: 1 }, 1);
await worker.schedule('tick', { cron: '* * * * * *', timezone: 'Europe/Berlin', queue: 'ticks', data: 'tick' });
await meerkat.collection(Person).create({ name: 'Ada', likes: 1, seen: 86_400 });
await Promise.all([deeme.close(), meerkat.close()]);

const dump = {};
for (const collection of await client.db().collections()) {
  dump[collection.collectionName] = { indexes: await collection.indexes(), rows: await collection.find().toArray() };
}
await client.close();
await server.stop();
const text = mongoose.mongo.BSON.EJSON.stringify(dump, undefined, 1, { relaxed: true });
// A released dump is never written again.
writeFileSync(new URL(`v${FORMAT_VERSION}.json`, import.meta.url), `${text}\n`, { flag: 'wx' });
