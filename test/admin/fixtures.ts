import { PermanentError } from '../../src/index.js';

/** Adds jobs with these ids, each with `{ id }` as its data, and lets them die. Nothing works the queue afterwards. */
export async function makeDead(worker, queue, ids, { message = 'declined', ...options } = {}) {
  const items = ids.map((id) => ({ id }));
  await worker.addMany(queue, items, ({ id }) => ({ id, ...options }));
  for (let jobs; (jobs = await worker.dequeueAll(queue)).length > 0;) {
    await Promise.all(jobs.map((job) => job.fail(new PermanentError(message))));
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
