import type { NewJob } from '../backends/contract/job-store.js';
import type { Transaction } from '../backends/transactions.js';
import { Batcher } from '../foundation/batcher.js';
import { toMilliseconds } from '../foundation/duration.js';
import { mapOverlapping } from '../foundation/map-overlapping.js';
import { invalidOption } from '../foundation/options.js';
import { LIMITS, split } from './add-limits.js';
import type { PlacementOptions } from './options.js';
import { type Answer, PatientAdds } from './patient-adds.js';
import type { Runtime } from './runtime.js';

export function dueTime({ delay, runAt }: PlacementOptions, now: number): number {
  if (runAt === undefined) return delay === undefined ? now : now + Math.ceil(toMilliseconds(delay));
  if (delay !== undefined) throw invalidOption('Give "delay" or "runAt", not both.');
  return Math.ceil(Number(runAt));
}

/** Stores jobs. Each method resolves to false for a job whose id already exists. */
export class Producer {
  /** Grows with every write. */
  added = 0;
  /** One batch at a time keeps a key's jobs in the order of their calls. */
  private readonly keyed: Batcher<NewJob, Answer>;
  /** Apart, because a chosen id may be held by an open transaction, which takes a moment to find out. */
  private readonly chosenIds: Batcher<NewJob, Answer>;
  private readonly freshIds: Batcher<NewJob, Answer>;

  constructor(private readonly runtime: Runtime) {
    const adds = new PatientAdds((jobs, patience) => runtime.backend.jobs.add(jobs, undefined, patience));
    const batcher = (parallel: number): Batcher<NewJob, Answer> =>
      new Batcher((jobs) => adds.send(jobs), { ...LIMITS, parallel, shedsLoad: true });
    this.keyed = batcher(1);
    this.chosenIds = batcher(3);
    this.freshIds = batcher(3);
  }

  add(job: NewJob, transaction?: Transaction): Promise<boolean> {
    if (transaction) return this.addMany([job], transaction).then(([created]) => created!);
    this.added++;
    const batcher = job.key !== undefined ? this.keyed : job.mayExist ? this.chosenIds : this.freshIds;
    return batcher.submit(job) as Promise<boolean>;
  }

  /** Rejects with the first error, once no write is under way. */
  async addMany(jobs: readonly NewJob[], transaction?: Transaction): Promise<boolean[]> {
    // A few jobs share batches with other callers.
    if (!transaction && jobs.length <= 100) return this.addEach(jobs);
    // Keyed ones must take their turn behind earlier calls.
    if (!transaction && jobs.some((job) => job.key !== undefined)) {
      return (await mapOverlapping(split(jobs), 1, (part) => this.addEach(part))).flat();
    }
    this.added++;
    const { jobs: store } = this.runtime.backend;
    const send = async (part: NewJob[]): Promise<boolean[]> => {
      const answers = await (transaction ? transaction.send((handle) => store.add(part, handle)) : store.add(part));
      for (const answer of answers) if (typeof answer !== 'boolean') throw answer;
      return answers as boolean[];
    };
    // Parts overlap, so that we encode while the server writes, unless their order matters.
    const mayOverlap = !transaction && jobs.every((job) => !job.mayExist);
    return (await mapOverlapping(split(jobs), mayOverlap ? 3 : 1, send)).flat();
  }

  private async addEach(jobs: readonly NewJob[]): Promise<boolean[]> {
    const answers = await Promise.allSettled(jobs.map((job) => this.add(job)));
    return answers.map((answer) => {
      if (answer.status === 'rejected') throw answer.reason;
      return answer.value;
    });
  }
}
