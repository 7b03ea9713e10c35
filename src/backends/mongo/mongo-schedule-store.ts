import type { ScheduleStore, StoredSchedule } from '../contract/schedule-store.js';
import type { StoredFormat } from './stored-format.js';
import type { WakeUps } from './wake-ups.js';

export class MongoScheduleStore implements ScheduleStore {
  constructor(
    private readonly format: StoredFormat,
    private readonly wakeUps: WakeUps,
  ) {}

  async put({ name, nextAt, ...fields }: StoredSchedule): Promise<void> {
    const keepsTiming = { $eq: ['$timing', { $literal: fields.timing }] };
    const computed = { _id: '$_id', nextAt: { $cond: [keepsTiming, '$nextAt', new Date(nextAt)] } };
    const replacement = { $mergeObjects: [computed, { $literal: fields }] };
    await this.format.schedules.updateOne({ _id: name }, [{ $replaceWith: replacement }], { upsert: true });
    this.wakeUps.tellAll({ kind: 'all' });
  }

  async advance(name: string, from: number, to: number): Promise<void> {
    await this.format.schedules.updateOne({ _id: name, nextAt: new Date(from) }, { $set: { nextAt: new Date(to) } });
  }

  async remove(name: string): Promise<boolean> {
    return (await this.format.schedules.deleteOne({ _id: name })).deletedCount > 0;
  }

  async list(limit = 0): Promise<StoredSchedule[]> {
    const rows = await this.format.schedules.find({}, { sort: { nextAt: 1 }, limit }).toArray();
    return rows.map(({ _id, nextAt, ...fields }) => ({ ...fields, name: _id, nextAt: nextAt.getTime() }));
  }
}
