import { Ids } from '../../src/foundation/ids.js';
import { QueueProbe } from '../../src/testing/conformance/queue-probe.js';
import { range } from './instances.js';

export { DONE, ERROR, HOUR } from '../../src/testing/conformance/queue-probe.js';

/** A job store as one more process has it, and short forms of its calls on the queue "q". */
export async function openProbe(storage, backend = storage.backend()) {
  await storage.own(backend).open();
  return { backend, jobs: backend.jobs, q: new QueueProbe(backend), rows: storage.db?.collection('deeme_jobs') };
}

/** Ids that one bundle can hold. */
export function freshIds(count) {
  const ids = new Ids();
  return range(count).map(() => ids.next());
}
