import type { JobPage, JobState, JobStore, StoredJob } from '../backends/contract/job-store.js';
import type { DeliveryExtras } from '../events/deliveries.js';
import { readExtras } from '../jobs/extras.js';
import type { Signed } from '../jobs/portable.js';
import { UNSTORABLE } from '../jobs/results.js';
import type { Runtime } from '../jobs/runtime.js';
import type { JobInfo, Page } from './admin-types.js';

const PER_CALL = 2000;

async function inBatches(ids: readonly string[], change: (ids: string[]) => Promise<number>): Promise<number> {
  let changed = 0;
  for (let from = 0; from < ids.length; from += PER_CALL) changed += await change(ids.slice(from, from + PER_CALL));
  return changed;
}

function dateOf(time: number | undefined): Date | undefined {
  return time === undefined ? undefined : new Date(time);
}

/** Reads and changes the jobs of any queue, in any number. The backend must be open. */
export class JobDesk {
  private readonly store: JobStore;

  constructor(private readonly runtime: Runtime) {
    this.store = runtime.backend.jobs;
  }

  async page(page: JobPage): Promise<Page<JobInfo>> {
    const jobs = await this.store.list(page);
    const end = page.offset + jobs.length;
    // A short page need not be the last: large payloads shorten it too.
    const hasMore = jobs.length > 0 && (await this.store.list({ ...page, offset: end, limit: 1 })).length > 0;
    return { items: jobs.map((job) => this.describe(job)), nextOffset: hasMore ? end : undefined };
  }

  async one(queue: string, id: string): Promise<JobInfo | undefined> {
    const [job] = await this.store.get([{ queue, id }]);
    return job && this.describe(job);
  }

  retry(queue: string, ids: readonly string[]): Promise<number> {
    return inBatches(ids, (batch) => this.store.retry(queue, batch));
  }

  cancel(queue: string, ids: readonly string[]): Promise<number> {
    return inBatches(ids, (batch) => this.store.cancel(queue, batch, this.runtime.defaults.retention));
  }

  remove(queue: string, ids: readonly string[]): Promise<number> {
    return inBatches(ids, (batch) => this.store.remove(queue, batch));
  }

  /** All ids are read first: a job that dies again is not retried twice, and each key gets its first order back. */
  async retryAll(queue: string, state: JobState): Promise<number> {
    const createdAt = new Map<string, number>();
    for (let offset = 0; ;) {
      const jobs = await this.store.list({ queue, state, offset, limit: PER_CALL });
      if (jobs.length === 0) break;
      for (const job of jobs) createdAt.set(job.id, job.createdAt);
      offset += jobs.length;
    }
    // Those that were added together stay in the order in which they finished.
    const oldestFirst = [...createdAt].reverse().sort(([, a], [, b]) => a - b);
    const ids = oldestFirst.map(([id]) => id);
    return this.retry(queue, ids);
  }

  /** Ends after as many as were waiting at the start, so a busy producer cannot keep it going. */
  async cancelAll(queue: string): Promise<number> {
    let cancelled = 0;
    for (let left = await this.store.countWaiting(queue); left > 0;) {
      const jobs = await this.store.list({ queue, state: 'waiting', offset: 0, limit: Math.min(left, PER_CALL) });
      if (jobs.length === 0) break;
      const ids = jobs.map(({ id }) => id);
      cancelled += await this.cancel(queue, ids);
      left -= ids.length;
    }
    return cancelled;
  }

  private describe(job: StoredJob): JobInfo {
    const { queue, id, state, failures, lapses, priority, key, error } = job;
    const { event, portable } = readExtras(job.extras) as Partial<DeliveryExtras>;
    let corrupt = false;
    const decode = (text: string | undefined): unknown => {
      try {
        return text === undefined ? undefined : this.runtime.codec.decode(text);
      } catch {
        corrupt = true;
        return undefined;
      }
    };
    const storedResult = job.result?.startsWith(UNSTORABLE) ? undefined : job.result;
    const [payload, progress, result] = [job.payload, job.progress, storedResult].map(decode);
    // The signature stays hidden: with it, the function could be queued again.
    const data = portable ? (payload as Signed | undefined)?.source : payload;
    const times = { createdAt: new Date(job.createdAt), dueAt: dateOf(job.dueAt), finishedAt: dateOf(job.finishedAt) };
    return {
      queue,
      id,
      state,
      lapsed: job.isLapsed === true,
      event,
      data,
      corrupt,
      failures,
      lapses,
      priority,
      key,
      ...times,
      progress,
      result,
      error,
    };
  }
}
