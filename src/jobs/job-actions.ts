import type { JobRef, Outcome, StoredJob } from '../backends/contract/job-store.js';
import { DeemeError } from '../emitter/deeme-error.js';
import type { Undeclared } from '../emitter/event-map.js';
import { quote } from '../foundation/options.js';
import type { Engine } from './engine.js';
import type { Attempt, Task } from './executor.js';
import { readExtras } from './extras.js';
import { Job } from './job.js';
import { resultOf } from './observables.js';
import type { Policy } from './options.js';
import type { Signed } from './portable.js';
import { describeJob } from './results.js';
import type { Run } from './run.js';

export type JobHandler<Data = Undeclared> = (data: Data, job: Job<Data>, ...args: Undeclared[]) => unknown;

const STATE_AFTER = { done: 'done', dead: 'dead', retry: 'waiting', release: 'waiting' } as const;

export function purposeOf(queue: string): string {
  return `queue ${quote(queue)}`;
}

/** What a `Job` object can do, and how one is handed to its handler. */
export class JobActions {
  readonly handlers = new Map<string, { readonly handle: JobHandler; readonly policy: Policy }>();
  /** The task of every job queue that is worked by itself. */
  readonly task: Task;
  /** The latest progress write of each run. The next waits for it, so that the last value wins. */
  private readonly progressWrites = new WeakMap<Run, { done: Promise<boolean>; next?: { text: string } }>();

  constructor(private readonly engine: Engine) {
    this.task = {
      perform: (run) => this.perform(this.jobOf(run.job, run), run, []),
      describe: describeJob,
      encodeResult: (value, run) => engine.results.encode(value, run),
      finished: (run) => engine.results.wake(run.id),
    };
  }

  jobOf(stored: StoredJob, run?: Run): Job {
    const { codec } = this.engine.runtime;
    const isPortable = (run?.extras ?? readExtras(stored.extras)).portable;
    const job = new Job(stored.queue, stored.id, isPortable ? undefined : codec.decode(stored.payload), this, run);
    job.state = stored.state;
    job.attempt = Math.max(1, stored.failures + stored.lapses + (stored.state === 'dead' ? 0 : 1));
    job.error = stored.error;
    if (stored.progress !== undefined) job.lastProgress = codec.decode(stored.progress);
    return job;
  }

  result({ queue, id }: JobRef, timeout: number | undefined): Promise<unknown> {
    this.refuseInTransaction('result()');
    return this.engine.results.wait({ queue, id }, timeout);
  }

  async cancel({ queue, id }: JobRef): Promise<boolean> {
    const { use, backend, defaults } = this.engine.runtime;
    this.refuseInTransaction('cancel()');
    await use.open();
    const { retention } = this.handlers.get(queue)?.policy ?? defaults;
    const wasCancelled = (await backend.jobs.cancel(queue, [id], retention)) > 0;
    this.engine.results.wake(id);
    return wasCancelled;
  }

  /** Handlers seldom await it, so a value that cannot be stored is logged too, and is no unhandled rejection. */
  progress(run: Run, value: unknown): Promise<boolean> {
    const { codec, reporter } = this.engine.runtime;
    const written = (async () => this.writeProgress(run, codec.encode(value, 'progress')))();
    written.catch((error: Error) => reporter.log(error));
    return written;
  }

  /** Calls that come faster than they can be written share a write. */
  private writeProgress(run: Run, text: string): Promise<boolean> {
    const { backend, reporter } = this.engine.runtime;
    const latest = this.progressWrites.get(run);
    if (latest?.next) {
      latest.next.text = text;
      return latest.done;
    }
    const next = { text };
    const write = async (): Promise<boolean> => {
      entry.next = undefined;
      return backend.jobs.setProgress(run, next.text).catch((error: unknown) => {
        reporter.trouble('store the progress of a job', error);
        return false;
      });
    };
    const entry: { done: Promise<boolean>; next?: { text: string } } = {
      done: Promise.resolve(latest?.done).then(write),
      next,
    };
    this.progressWrites.set(run, entry);
    return entry.done;
  }

  async process(job: Job, run: Run, args: unknown[]): Promise<unknown> {
    this.refuseInTransaction('process()');
    if (run.phase !== 'claimed') {
      throw new DeemeError(
        'JOB_NOT_CLAIMED',
        `${describeJob(job)} has already been processed, settled or handed back.`,
      );
    }
    if (!run.extras.portable) this.handlerOf(job.queue);
    const { executor, runtime } = this.engine;
    runtime.activity.begin();
    try {
      const attempt: Attempt = run.reason
        ? { failed: true, error: run.reason }
        : await executor.attempt(run, { ...this.task, perform: () => this.perform(job, run, args) });
      const isStored = await this.conclude(job, run, attempt);
      if (attempt.failed) throw attempt.error;
      if (!isStored && run.reason) throw run.reason;
      return attempt.value;
    } finally {
      runtime.activity.end();
    }
  }

  async conclude(job: Job, run: Run, attempt: Attempt): Promise<boolean> {
    const { executor, runtime } = this.engine;
    this.refuseInTransaction(attempt.failed ? 'fail()' : 'complete()');
    const outcome: Outcome | undefined = await runtime.activity.track(executor.conclude(run, this.task, attempt));
    if (outcome) job.state = STATE_AFTER[outcome.kind];
    return outcome !== undefined && outcome.kind !== 'release';
  }

  private refuseInTransaction(call: string): void {
    this.engine.runtime.backend.transactions.refuseInside(call);
  }

  private perform(job: Job, run: Run, args: unknown[]): unknown {
    const { interceptors, backend } = this.engine.runtime;
    if (interceptors.isEmpty) return resultOf(this.call(job, run, args), run);
    const { queue, id, attempt, data } = job;
    const lag = Math.max(0, backend.now() - run.job.dueAt!);
    const carrier = run.extras.carrier ?? {};
    return interceptors.around(
      { kind: 'job', name: queue, handler: queue, id, attempt, args: [data], carrier, lag },
      () => this.call(job, run, args),
      run,
    );
  }

  private call(job: Job, run: Run, args: unknown[]): unknown {
    if (!run.extras.portable) return this.handlerOf(job.queue)(job.data, job, ...args);
    const { portables, codec } = this.engine.runtime;
    return portables.load(purposeOf(job.queue), codec.decode(run.job.payload) as Signed)(...args);
  }

  private handlerOf(queue: string): JobHandler {
    const handler = this.handlers.get(queue);
    if (handler) return handler.handle;
    const advice = 'Give it one with work(queue, handler, { manual: true }), or call complete() or fail().';
    throw new DeemeError('NO_HANDLER', `Queue ${quote(queue)} has no handler in this process. ${advice}`);
  }
}
