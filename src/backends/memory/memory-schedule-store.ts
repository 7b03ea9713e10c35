import type { ScheduleStore, StoredSchedule } from '../contract/schedule-store.js';
import type { Notices } from '../notices.js';

export class MemoryScheduleStore implements ScheduleStore {
  private readonly schedules = new Map<string, StoredSchedule>();

  constructor(private readonly notices: Notices) {}

  async put(schedule: StoredSchedule): Promise<void> {
    const stored = this.schedules.get(schedule.name);
    const keepsTiming = stored && JSON.stringify(stored.timing) === JSON.stringify(schedule.timing);
    this.schedules.set(schedule.name, keepsTiming ? { ...schedule, nextAt: stored.nextAt } : schedule);
    this.notices.publish({ kind: 'all' });
  }

  async advance(name: string, from: number, to: number): Promise<void> {
    const stored = this.schedules.get(name);
    if (stored?.nextAt === from) this.schedules.set(name, { ...stored, nextAt: to });
  }

  async remove(name: string): Promise<boolean> {
    return this.schedules.delete(name);
  }

  async list(limit?: number): Promise<StoredSchedule[]> {
    return [...this.schedules.values()].sort((a, b) => a.nextAt - b.nextAt).slice(0, limit);
  }
}
