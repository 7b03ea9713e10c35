import { types } from 'node:util';
import { isRecord } from '../../../foundation/options.js';
import type { StoredError } from '../../contract/job-store.js';
import { type JobRow, queueOf, within } from './job-row.js';

/** Stands for a payload that is not text. No codec reads it, so no handler can be called with it. */
export const LOST_PAYLOAD = '(lost)';

/** For a finished row whose own retention cannot be read. */
export const DEFAULT_RETENTION = 24 * 3_600_000;

export const isText = (value: unknown): value is string => typeof value === 'string';
export const isTime = (value: unknown): value is Date => types.isDate(value) && !Number.isNaN(value.getTime());
export const isCount = (value: unknown): value is number => Number.isSafeInteger(value) && (value as number) >= 0;

const isError = (value: unknown): boolean => isRecord(value) && isText(value.name) && isText(value.message);

export function hasPlace({ rank, at }: Pick<JobRow, 'rank' | 'at'>): boolean {
  return Number.isFinite(rank) && isTime(at);
}

/** The fields that are missing or of the wrong type. It runs for each claimed row, so it is spelt out. */
export function flawsOf(row: JobRow): (keyof JobRow)[] {
  const { extras, priority, key, failures, lapses, progress, result, error } = row;
  const flaws: (keyof JobRow)[] = [];
  if (!isText(row._id)) flaws.push('_id');
  if (!Number.isFinite(row.rank)) flaws.push('rank');
  if (!isTime(row.at)) flaws.push('at');
  if (!isTime(row.created)) flaws.push('created');
  if (!isText(row.payload)) flaws.push('payload');
  if (extras !== undefined && !isText(extras)) flaws.push('extras');
  if (priority !== undefined && !Number.isFinite(priority)) flaws.push('priority');
  if (key !== undefined && !isText(key)) flaws.push('key');
  if (failures !== undefined && !isCount(failures)) flaws.push('failures');
  if (lapses !== undefined && !isCount(lapses)) flaws.push('lapses');
  if (progress !== undefined && !isText(progress)) flaws.push('progress');
  if (result !== undefined && !isText(result)) flaws.push('result');
  if (error !== undefined && !isError(error)) flaws.push('error');
  return flaws;
}

/** The line that an unfinished job belongs in. */
export function lineOf({ _id, key }: Pick<JobRow, '_id' | 'key'>): string | undefined {
  return isText(key) ? within(queueOf(String(_id)), key) : undefined;
}

/** For an unfinished job. */
export function isSound(row: JobRow): boolean {
  return flawsOf(row).length === 0 && row.line === lineOf(row);
}

/** The row with a stand-in for each flawed field that a job must have, and without the other flawed ones. */
export function mended(row: JobRow): JobRow {
  const flaws = flawsOf(row);
  if (flaws.length === 0) return row;
  const time = [row.at, row.created].find(isTime) ?? new Date(0);
  const standIns: Partial<JobRow> = {
    _id: String(row._id),
    rank: DEFAULT_RETENTION,
    at: time,
    created: time,
    payload: LOST_PAYLOAD,
  };
  return { ...row, ...Object.fromEntries(flaws.map((field) => [field, standIns[field]])) };
}

/** `reason` completes "The job was set aside, because ...". */
export function damageError(reason: string, hasPayload: boolean): StoredError {
  const remedy = hasPayload ? 'Find what caused that, then retry or remove it.' : 'Its payload is lost, so remove it.';
  return { name: 'DeemeError', code: 'JOB_DAMAGED', message: `The job was set aside, because ${reason}. ${remedy}` };
}

export function describeFlaws(where: string, fields: readonly string[]): string {
  return `${where} has a missing or wrong ${fields.map((field) => `"${field}"`).join(', ')}`;
}
