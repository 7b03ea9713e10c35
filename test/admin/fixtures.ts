import { PermanentError } from '../../src/index.js';
import { until } from '../support/waiting.js';

/** Adds jobs with these ids, each with `{ id }` as its data, and lets them die. Nothing works the queue afterwards. */
export async function makeDead(worker, queue, ids, { message = 'declined', cause, ...options } = {}) {
  const items = ids.map((id) => ({ id }));
  await worker.addMany(queue, items, ({ id }) => ({ id, ...options }));
  for (let jobs; (jobs = await worker.dequeueAll(queue)).length > 0;) {
    await Promise.all(jobs.map((job) => job.fail(new PermanentError(message, { cause }))));
  }
}

/** Leaves a stored subscription behind whose app has not been seen for `away` ms. */
export async function makeDormant(deeme, backend, event, name, away = 3_600_000) {
  const { id } = await deeme.on(event, () => {}, { name });
  await deeme.close();
  await backend.open();
  const [record] = await backend.subscriptions.list({ ids: [id] });
  await backend.subscriptions.put({ ...record, seenAt: record.seenAt - away }, 'refresh');
  await backend.close();
  return id;
}

/** Adds a job and claims it as a worker would that then dies. */
export async function makeLapsed(worker, backend, queue, id) {
  await worker.add(queue, { id }, { id });
  await backend.open();
  const claim = { queue, token: 'gone', lease: 1, limit: 1, maxBytes: 1e6 };
  await until(async () => (await backend.jobs.claim(claim)).jobs.length > 0);
  await until(async () => (await backend.jobs.get([{ queue, id }]))[0].isLapsed);
  await backend.close();
}
