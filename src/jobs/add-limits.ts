import type { NewJob } from '../backends/contract/job-store.js';
import type { BatchLimits } from '../foundation/batcher.js';

/** A character takes 3 bytes at most, so a batch stays well below MongoDB's 16 MB. */
export const LIMITS = {
  maxItems: 1000,
  maxBytes: 4 * 2 ** 20,
  bytesOf: (job: NewJob): number => job.payload.length + (job.extras?.length ?? 0),
} satisfies Partial<BatchLimits<NewJob>>;

/** The parts are of one length, because a short last one would be stored differently, and overtake the others. */
export function split(jobs: readonly NewJob[]): NewJob[][] {
  const length = Math.ceil(jobs.length / Math.ceil(jobs.length / LIMITS.maxItems));
  const parts: NewJob[][] = [];
  let bytes = Infinity;
  for (const job of jobs) {
    bytes += LIMITS.bytesOf(job);
    if (bytes > LIMITS.maxBytes || parts.at(-1)!.length >= length) {
      parts.push([]);
      bytes = LIMITS.bytesOf(job);
    }
    parts.at(-1)!.push(job);
  }
  return parts;
}
