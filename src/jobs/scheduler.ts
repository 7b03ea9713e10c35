import type { StoredSchedule } from '../backends/contract/schedule-store.js';
import { Alarm } from '../foundation/alarm.js';
import { Batcher } from '../foundation/batcher.js';
import type { Producer } from './producer.js';
import type { Runtime } from './runtime.js';
import { nextOccurrence } from './timing.js';

const DUE_PER_PASS = 50;

/**
 * Turns occurrences into jobs. There is no leader: every process may add the job, whose id is the occurrence, and
 * then moves the schedule on. Occurrences that passed while no process ran become one job.
 */
export class Scheduler {
  isRunning = false;
  private readonly alarm = new Alarm(() => void this.tick());
  private readonly passes = new Batcher<void, void>(() => this.pass().then(() => []), {
    parallel: 1,
    maxItems: Infinity,
  });

  constructor(
    private readonly runtime: Runtime,
    private readonly producer: Producer,
  ) {}

  /** Never rejects. */
  async tick(): Promise<void> {
    if (!this.isRunning) return;
    try {
      await this.passes.submit();
    } catch (error) {
      if (!this.isRunning) return;
      this.runtime.reporter.trouble('run the schedules', error);
      this.alarm.set(1000);
    }
  }

  stop(): void {
    this.isRunning = false;
    this.alarm.clear();
  }

  private async pass(): Promise<void> {
    const { backend, activity } = this.runtime;
    for (;;) {
      const [soonest] = await backend.schedules.list(1);
      if (!this.isRunning || !soonest) return this.alarm.clear();
      const now = backend.now();
      if (soonest.nextAt > now) return this.alarm.set(soonest.nextAt - now);
      const due = (await backend.schedules.list(DUE_PER_PASS)).filter((schedule) => schedule.nextAt <= now);
      await activity.track(Promise.all(due.map((schedule) => this.fire(schedule, now))));
      if (due.length < DUE_PER_PASS) return this.armForNext();
    }
  }

  private async armForNext(): Promise<void> {
    const [soonest] = await this.runtime.backend.schedules.list(1);
    if (this.isRunning && soonest) this.alarm.set(soonest.nextAt - this.runtime.backend.now());
  }

  private async fire({ name, timing, nextAt, ...job }: StoredSchedule, now: number): Promise<void> {
    const { schedules } = this.runtime.backend;
    const id = `${name}@${new Date(nextAt).toISOString()}`;
    await this.producer.add({ ...job, id, mayExist: true, createdAt: now, dueAt: nextAt });
    const next = nextOccurrence(timing, now, nextAt);
    await (next === undefined ? schedules.remove(name) : schedules.advance(name, nextAt, next));
  }
}
