import { DeemeError } from '../emitter/deeme-error.js';
import type { Engine } from './engine.js';
import type { JobActions } from './job-actions.js';
import type { Job } from './job.js';
import { checkQueueName } from './queue-names.js';
import type { Run } from './run.js';

const PER_CLAIM = 1000;

/** Jobs that the application claims itself, and holds until it processes or settles them. */
export class Puller {
  /** Oldest first. Settled ones are dropped now and then. */
  private held: { job: Job; run: Run }[] = [];
  private pruneAt = 64;

  constructor(
    private readonly engine: Engine,
    private readonly actions: JobActions,
  ) {}

  dequeue(queue: string, most: number): Promise<Job[]> {
    return this.engine.runtime.activity.track(this.claim(queue, most));
  }

  private async claim(queue: string, most: number): Promise<Job[]> {
    const { runtime, claimer } = this.engine;
    checkQueueName(queue);
    runtime.backend.transactions.refuseInside('dequeue()');
    await runtime.use.open();
    if (this.engine.isStopped) return [];
    this.engine.watch();
    this.engine.runSchedules();
    const policy = this.actions.handlers.get(queue)?.policy ?? runtime.defaults;
    const hasSuspects = await this.survey(queue);
    const jobs: Job[] = [];
    // One suspect at most, so that a job which kills its process takes no other suspect with it.
    for (let suspects = hasSuspects; jobs.length < most && !this.engine.isStopped; suspects = false) {
      const claimed = await claimer.claim(
        queue,
        policy,
        suspects ? 1 : Math.min(most - jobs.length, PER_CLAIM),
        suspects ? 'suspects' : 'ready',
      );
      for (const run of claimed.runs) jobs.push(...(await this.hold(run)));
      if (claimed.paused || claimed.wait !== undefined || (suspects ? jobs.length > 0 : !claimed.more)) break;
    }
    return jobs;
  }

  async processLast(args: unknown[]): Promise<unknown> {
    const last = this.held.findLast(({ run }) => run.phase === 'claimed');
    if (!last) throw new DeemeError('JOB_NOT_CLAIMED', 'This worker holds no job to process. Call dequeue() first.');
    return await last.job.process(...args);
  }

  /** One failure does not keep the other jobs from their turn. */
  async processAll(args: unknown[]): Promise<unknown[]> {
    const results: unknown[] = [];
    const errors: unknown[] = [];
    for (const { job, run } of [...this.held]) {
      if (run.phase !== 'claimed') continue;
      try {
        results.push(await job.process(...args));
      } catch (error) {
        errors.push(error);
      }
    }
    if (errors.length > 0) throw errors[0];
    return results;
  }

  /** Resolves to whether the queue has suspects. */
  private async survey(queue: string): Promise<boolean> {
    const { backend } = this.engine.runtime;
    const began = backend.now();
    for (let repair = true; ; repair = false) {
      const [outlook] = await backend.jobs.survey([queue], repair);
      if ((outlook?.nextDueAt ?? Infinity) > began) return outlook?.suspects ?? false;
    }
  }

  /** A job whose payload cannot be read is failed and reported, so that it does not block the others. */
  private async hold(run: Run): Promise<Job[]> {
    const { executor } = this.engine;
    try {
      const job = this.actions.jobOf(run.job, run);
      if (this.held.push({ job, run }) >= this.pruneAt) {
        this.held = this.held.filter((each) => each.run.phase === 'claimed');
        this.pruneAt = 64 + 2 * this.held.length;
      }
      return [job];
    } catch (error) {
      const { task } = this.actions;
      executor.report(run, task, error, await executor.conclude(run, task, { failed: true, error }));
      return [];
    }
  }
}
