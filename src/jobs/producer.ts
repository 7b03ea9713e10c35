import type { NewJob } from '../backends/contract/job-store.js';
import type { Transaction } from '../backends/transactions.js';
import { Batcher, type BatchLimits, Failure } from '../foundation/batcher.js';
import { toMilliseconds } from '../foundation/duration.js';
import { mapOverlapping } from '../foundation/map-overlapping.js';
import { invalidOption } from '../foundation/options.js';
import type { PlacementOptions } from './options.js';
import type { Runtime } from './runtime.js';

/** A character takes 3 bytes at most, so a batch stays well below MongoDB's 16 MB. */
const LIMITS = {
  maxItems: 1000,
  maxBytes: 4 * 2 ** 20,
  bytesOf: (job: NewJob): number => job.payload.length + (job.extras?.length ?? 0),
} satisfies Partial<BatchLimits<NewJob>>;

type Batchers = Record<'keyed' | 'unkeyed', Batcher<NewJob, boolean>>;

export function dueTime({ delay, runAt }: PlacementOptions, now: number): number {
  if (runAt === undefined) return delay === undefined ? now : now + Math.ceil(toMilliseconds(delay));
  if (delay !== undefined) throw invalidOption('Give "delay" or "runAt", not both.');
  return Math.ceil(Number(runAt));
}

/** Stores jobs. Each method resolves to false for a job whose id already exists. */
export class Producer {
  /** Grows with every write. */
  added = 0;
  /** Apart, because a chosen id may have to wait for an open transaction that holds the same one. */
  private readonly chosenIds: Batchers;
  private readonly freshIds: Batchers;

  constructor(private readonly runtime: Runtime) {
    const send = async (jobs: NewJob[]): Promise<(boolean | Failure)[]> =>
      (await runtime.backend.jobs.add(jobs)).map((answer) =>
        typeof answer === 'boolean' ? answer : new Failure(answer),
      );
    const batchers = (): Batchers => ({
      unkeyed: new Batcher(send, { ...LIMITS, parallel: 3 }),
      // One batch at a time keeps a key's jobs in the order of their calls.
      keyed: new Batcher(send, { ...LIMITS, parallel: 1 }),
    });
    this.chosenIds = batchers();
    this.freshIds = batchers();
  }

  add(job: NewJob, transaction?: Transaction): Promise<boolean> {
    if (transaction) return this.addMany([job], transaction).then(([created]) => created!);
    this.added++;
    const { keyed, unkeyed } = job.mayExist ? this.chosenIds : this.freshIds;
    return (job.key === undefined ? unkeyed : keyed).submit(job);
  }

  /** Rejects with the first error, once no write is under way. */
  async addMany(jobs: readonly NewJob[], transaction?: Transaction): Promise<boolean[]> {
    // A few jobs share batches with other callers, unless that could put one key's jobs into two.
    if (!transaction && jobs.length <= 100 && jobs.every((job) => job.mayExist === jobs[0]!.mayExist)) {
      const answers = await Promise.allSettled(jobs.map((job) => this.add(job)));
      return answers.map((answer) => {
        if (answer.status === 'rejected') throw answer.reason;
        return answer.value;
      });
    }
    this.added++;
    const { jobs: store } = this.runtime.backend;
    const send = async (part: NewJob[]): Promise<boolean[]> => {
      const answers = await (transaction ? transaction.send((handle) => store.add(part, handle)) : store.add(part));
      for (const answer of answers) if (typeof answer !== 'boolean') throw answer;
      return answers as boolean[];
    };
    // Parts overlap, so that we encode while the server writes, unless their order matters.
    const mayOverlap = !transaction && jobs.every((job) => job.key === undefined && !job.mayExist);
    return (await mapOverlapping(split(jobs), mayOverlap ? 3 : 1, send)).flat();
  }
}

/** The parts are of one length, because a short last one would be stored differently, and overtake the others. */
function split(jobs: readonly NewJob[]): NewJob[][] {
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
