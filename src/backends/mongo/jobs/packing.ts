import { groupBy } from '../../../foundation/group-by.js';
import { stemOf } from '../../../foundation/ids.js';
import type { NewJob } from '../../contract/job-store.js';
import { BETWEEN, BUNDLE_LAG, bundleIdOf, type BundleRow } from './bundle-row.js';
import { laneOf } from './job-row.js';

/** Unpacking costs about as much as claiming and settling this many rows, so fewer jobs are not worth the risk. */
const FEWEST_JOBS = 32;
const SMALLEST_AVERAGE = 16;

/** A worker takes a bundle whole only if it may claim that many at once. */
const LARGEST_BUNDLE = 100;

/** Every write to a bundle copies all of it. */
const LONGEST_JOB = 2000;
const LONGEST_BUNDLE = 64_000;

/** A bundle is due with its first job, so its last may overtake a job of another insert that is this many ms older. */
const WIDEST_SPAN = 20;

function lengthOf(job: NewJob): number {
  return job.payload.length + (job.extras?.length ?? 0);
}

/** A chosen id needs a row of its own, where the `_id` index can refuse a repeat. */
function fitsABundle(job: NewJob): boolean {
  if (job.mayExist || job.dueAt !== job.createdAt || lengthOf(job) > LONGEST_JOB) return false;
  return !job.payload.includes(BETWEEN) && job.extras !== '' && !job.extras?.includes(BETWEEN);
}

/** Cuts jobs of one queue and priority into bundles. Answers none unless all of them fit, so that they keep their order. */
function cut(jobs: readonly NewJob[]): NewJob[][] {
  if (jobs.length < FEWEST_JOBS || !jobs.every(fitsABundle)) return [];
  const bundles: NewJob[][] = [];
  let current: NewJob[] = [];
  let stem: string | undefined;
  let length = 0;
  for (const job of jobs) {
    length += lengthOf(job);
    const offset = job.createdAt - (current[0] ?? job).createdAt;
    const isAlike = offset >= 0 && offset <= WIDEST_SPAN && job.id.slice(0, -2) === stem;
    if (!isAlike || current.length === LARGEST_BUNDLE || length > LONGEST_BUNDLE) {
      bundles.push((current = []));
      stem = stemOf(job.id);
      length = lengthOf(job);
    }
    if (stem === undefined) return [];
    current.push(job);
  }
  return jobs.length / bundles.length >= SMALLEST_AVERAGE ? bundles : [];
}

/** Sorts the jobs of one insert into those that share a bundle, and those that get a row each. */
export function pack(jobs: readonly NewJob[]): { bundled: NewJob[][]; single: readonly NewJob[] } {
  if (jobs.length < FEWEST_JOBS) return { bundled: [], single: jobs };
  const ready = jobs.filter((job) => job.key === undefined && !job.claim && job.dueAt <= job.createdAt);
  const bundled = [...groupBy(ready, (job) => job.queue).values()].flatMap((ofQueue) =>
    [...groupBy(ofQueue, (job) => job.priority).values()].flatMap(cut),
  );
  if (bundled.reduce((sum, bundle) => sum + bundle.length, 0) === jobs.length) return { bundled, single: [] };
  const taken = new Set(bundled.flat());
  return { bundled, single: jobs.filter((job) => !taken.has(job)) };
}

export function toBundleRow(jobs: readonly NewJob[]): BundleRow {
  const { queue, id, priority, createdAt } = jobs[0]!;
  const column = (textOf: (job: NewJob) => string | number): string => jobs.map(textOf).join(BETWEEN);
  const row: BundleRow = {
    _id: bundleIdOf(queue, id),
    lane: laneOf('ready', queue),
    rank: 0 - priority,
    at: new Date(createdAt + BUNDLE_LAG),
    added: new Date(createdAt),
    size: jobs.length,
    vetted: true,
    chars: jobs.reduce((sum, job) => sum + job.payload.length, 0),
    ids: column((job) => job.id.slice(-2)),
    payloads: column((job) => job.payload),
  };
  if (priority !== 0) row.priority = priority;
  if (jobs.some((job) => job.createdAt !== createdAt)) row.offsets = column((job) => job.createdAt - createdAt);
  if (jobs.some((job) => job.extras !== undefined)) row.extrasOf = column((job) => job.extras ?? '');
  return row;
}
