import { setTimeout as sleep } from 'node:timers/promises';
import { type NewJob, NOT_YET } from '../backends/contract/job-store.js';
import { Batcher, Failure } from '../foundation/batcher.js';
import { LIMITS, split } from './add-limits.js';

/** How long a batch may be held up by one of its ids. */
const BATCH_PATIENCE = 250;

const RETRY_PATIENCE = 50;
const RETRY_PAUSE = 100;

/** Each takes a connection, of which the driver has 100. */
const RETRIES_AT_ONCE = 16;

/** MongoDB has ended any transaction by then, so what still keeps a job out is a slow server. */
const RETRY_FOR = 90_000;

type Store = (jobs: readonly NewJob[], patience: number | undefined) => Promise<(boolean | Error)[]>;

export type Answer = boolean | Promise<boolean>;

interface Waiting {
  readonly job: NewJob;
  resolve(created: boolean): void;
  reject(error: unknown): void;
}

/** Jobs that have this in common must be stored in the order of their calls. */
function lineOf({ queue, key, id }: NewJob): string {
  return JSON.stringify(key === undefined ? [queue, null, id] : [queue, key]);
}

/**
 * A job whose id an open transaction holds cannot be answered before that ends. It waits here, outside the batches,
 * and only the later jobs of its key wait with it.
 */
export class PatientAdds {
  private readonly lines = new Map<string, Waiting[]>();
  private readonly retries: Batcher<readonly NewJob[], (boolean | Error)[]>;

  constructor(private readonly store: Store) {
    const limits = { parallel: RETRIES_AT_ONCE, maxItems: 1 };
    this.retries = new Batcher(async ([jobs]) => [await store(jobs!, RETRY_PATIENCE)], limits);
  }

  /** Sends one batch. A job that has to wait is answered with a promise. */
  async send(jobs: readonly NewJob[]): Promise<(Answer | Failure)[]> {
    const areBehind = this.lines.size > 0 ? jobs.map((job) => this.lines.has(lineOf(job))) : undefined;
    const free = areBehind ? jobs.filter((_, index) => !areBehind[index]) : jobs;
    const answers = free.length > 0 ? await this.store(free, BATCH_PATIENCE) : [];
    let next = 0;
    return jobs.map((job, index) => {
      const answer = areBehind?.[index] ? NOT_YET : answers[next++]!;
      if (typeof answer === 'boolean') return answer;
      return answer === NOT_YET ? this.wait(job) : new Failure(answer);
    });
  }

  private wait(job: NewJob): Promise<boolean> {
    return new Promise((resolve, reject) => {
      const name = lineOf(job);
      const line = this.lines.get(name);
      if (line) return void line.push({ job, resolve, reject });
      this.lines.set(name, [{ job, resolve, reject }]);
      void this.retry(name, this.lines.get(name)!);
    });
  }

  private async retry(name: string, line: Waiting[]): Promise<void> {
    const deadline = performance.now() + RETRY_FOR;
    try {
      while (line.length > 0) {
        const jobs = split(line.slice(0, LIMITS.maxItems).map(({ job }) => job))[0]!;
        const answers = await (performance.now() < deadline ? this.retries.submit(jobs) : this.store(jobs, undefined));
        const left = line.splice(0, jobs.length).filter(({ resolve, reject }, index) => {
          const answer = answers[index]!;
          if (typeof answer === 'boolean') resolve(answer);
          else if (answer !== NOT_YET) reject(answer);
          return answer === NOT_YET;
        });
        line.unshift(...left);
        if (left.length > 0) await sleep(RETRY_PAUSE);
      }
    } catch (error) {
      for (const { reject } of line) reject(error);
    }
    this.lines.delete(name);
  }
}
