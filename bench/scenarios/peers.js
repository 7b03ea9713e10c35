// Each library is imported only by the process that measures it.
import { randomUUID } from 'node:crypto';
import mongoose from 'mongoose';

export const payload = (n) => ({ n, path: `/uploads/${n}.png` });

/** Jobs with an id of their own are never bundled. They stand for all that get a row each, like those added one by one. */
export function ownIds() {
  let count = 0;
  return () => ({ id: `job-${String(count++).padStart(18, '0')}` });
}

export const freshName = () => `bench_${randomUUID().slice(0, 8)}`;

export const freshUri = ({ mongo }) => mongo.replace('/?', `/${freshName()}?`);

/** Runs `work` on an empty database, which is dropped afterwards. */
export async function withDatabase(servers, work, options) {
  const uri = freshUri(servers);
  const client = await mongoose.mongo.MongoClient.connect(uri, options);
  try {
    return await work(client.db(), uri);
  } finally {
    await client.db().dropDatabase();
    await client.close();
  }
}

/** A `Deeme` with its defaults, already connected. */
export async function openDeeme(way, options) {
  const { Deeme, MemoryBackend, MongoBackend } = await import('../../dist/index.js');
  const backend = way ? new MongoBackend(way) : new MemoryBackend();
  const deeme = new Deeme({ app: 'bench', backend, ...options });
  await deeme.drain();
  const stored = async (state) => (await backend.jobs.counts()).reduce((sum, counts) => sum + counts[state], 0);
  return { deeme, worker: deeme.worker, backend, stored };
}

export function withDeeme(servers, work) {
  return withDatabase(servers, async (db, uri) => {
    const opened = await openDeeme({ uri });
    return work({ ...opened, db, uri }).finally(() => opened.deeme.close());
  });
}

export const redisAt = ({ redisPort }) => ({ host: '127.0.0.1', port: redisPort });

export async function withBullQueue(servers, work) {
  const { Queue, Worker } = await import('bullmq');
  const queue = new Queue(freshName(), { connection: redisAt(servers) });
  await queue.waitUntilReady();
  const workers = [];
  async function newWorker(handler, options) {
    workers.push(new Worker(queue.name, handler, { connection: redisAt(servers), autorun: false, ...options }));
    await workers.at(-1).waitUntilReady();
    return workers.at(-1);
  }
  try {
    return await work({ queue, newWorker });
  } finally {
    await Promise.all(workers.map((worker) => worker.close()));
    await queue.obliterate({ force: true });
    await queue.close();
  }
}

export async function withAgendaOn(db, { changeStream, ...options }, work) {
  const { Agenda } = await import('agenda');
  const { MongoBackend, MongoChangeStreamNotificationChannel } = await import('@agendajs/mongo-backend');
  const notificationChannel = changeStream ? new MongoChangeStreamNotificationChannel({ db }) : undefined;
  const agenda = new Agenda({
    backend: new MongoBackend({ mongo: db, ensureIndex: true }),
    notificationChannel,
    ...options,
  });
  await agenda.ready;
  return work(agenda).finally(() => agenda.stop());
}

export function withAgenda(servers, options, work) {
  return withDatabase(servers, (db) => withAgendaOn(db, options, (agenda) => work({ agenda, db })));
}
