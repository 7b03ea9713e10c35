import { randomUUID } from 'node:crypto';
import { isRecord } from '../../../foundation/options.js';
import { BETWEEN, type BundleRow, firstJobOf, idsOf } from './bundle-row.js';
import { isJobLane, type JobRow, laneOf, parseLane, within } from './job-row.js';
import {
  damageError,
  DEFAULT_RETENTION,
  describeFlaws,
  isCount,
  isText,
  isTime,
  LOST_PAYLOAD,
  mended,
} from './row-flaws.js';

const ID_ENDS = new RegExp(`^[^${BETWEEN}]{2}(?:${BETWEEN}[^${BETWEEN}]{2})*$`);
const OFFSETS = new RegExp(`^\\d{1,9}(?:${BETWEEN}\\d{1,9})*$`);

/** The order in which the copies of one job give way to each other. */
const FURTHEST_FIRST = ['done', 'running'];

function isColumnOf(length: number, column: unknown): boolean {
  if (!isText(column)) return false;
  let texts = 1;
  for (let at = column.indexOf(BETWEEN); at >= 0; at = column.indexOf(BETWEEN, at + 1)) texts++;
  return texts === length;
}

function isEndingOf(length: number, ending: unknown): boolean {
  if (!isRecord(ending)) return false;
  const { at, members = [], results = [] } = ending;
  const areMembers = Array.isArray(members) && members.every((member) => isCount(member) && member < length);
  return isTime(at) && areMembers && Array.isArray(results);
}

/** The fields that are missing, of the wrong type, or at odds with its ids. */
export function flawsOfBundle(bundle: BundleRow): (keyof BundleRow)[] {
  const { ids, extrasOf, offsets, endings, ended, priority, lapses } = bundle;
  if (!firstJobOf(bundle)) return ['_id'];
  if (!isText(ids) || !ID_ENDS.test(ids)) return ['ids'];
  const length = (ids.length + 1) / 3;
  const checks: Partial<Record<keyof BundleRow, boolean>> = {
    lane: isJobLane(bundle.lane),
    rank: Number.isFinite(bundle.rank),
    at: isTime(bundle.at),
    added: isTime(bundle.added),
    size: bundle.size === length,
    chars: isCount(bundle.chars),
    priority: priority === undefined || Number.isFinite(priority),
    lapses: lapses === undefined || isCount(lapses),
    payloads: isColumnOf(length, bundle.payloads),
    extrasOf: extrasOf === undefined || isColumnOf(length, extrasOf),
    offsets: offsets === undefined || (isColumnOf(length, offsets) && OFFSETS.test(offsets)),
    endings: endings === undefined ? !ended : Array.isArray(endings) && endings.every((e) => isEndingOf(length, e)),
    retention: endings === undefined || Number.isFinite(bundle.retention),
  };
  return (Object.keys(checks) as (keyof BundleRow)[]).filter((field) => !checks[field]);
}

/** The rows that the jobs of a sound bundle would have by themselves, in order. An id may come more than once. */
export function rowsOf(bundle: BundleRow): JobRow[] {
  const { lane, rank, added, priority, token, lease, renewed, lapses, retention, endings } = bundle;
  const { queue } = firstJobOf(bundle)!;
  const times = bundle.offsets?.split(BETWEEN).map((offset) => new Date(added.getTime() + Number(offset)));
  const payloads = bundle.payloads.split(BETWEEN);
  const extras = bundle.extrasOf?.split(BETWEEN);
  const rows = idsOf(bundle).map((id, index): JobRow => ({
    _id: within(queue, id),
    lane,
    rank,
    at: times?.[index] ?? added,
    created: times?.[index] ?? added,
    payload: payloads[index]!,
    extras: extras?.[index] || undefined,
    priority,
    token,
    lease,
    renewed,
    lapses,
  }));
  if (!endings) return rows;
  // By id, so that a job which is done is done in all its copies.
  const ends = new Map<string, Pick<JobRow, 'at' | 'result'>>();
  for (const { members = [...rows.keys()], at, results } of endings) {
    members.forEach((member, index) => ends.set(rows[member]!._id, { at, result: results?.[index] ?? undefined }));
  }
  if (!retention) return rows.filter((row) => !ends.has(row._id));
  const done = { lane: laneOf('done', queue), rank: retention, lapses: undefined };
  return rows.map((row) => (ends.has(row._id) ? { ...row, ...done, ...ends.get(row._id) } : row));
}

/** Each job of these bundles once, as far as it can be read. */
export function contentsOf(bundles: readonly BundleRow[]): JobRow[] {
  return distinct(bundles.flatMap((bundle) => salvage(bundle, flawsOfBundle(bundle))));
}

/** The rows that replace these bundles. The unfinished jobs of a damaged one are dead, and the first keeps all of it. */
export function replacementsOf(bundles: readonly BundleRow[], now: Date): JobRow[] {
  const rows = bundles.flatMap((bundle) => {
    const flaws = flawsOfBundle(bundle);
    const salvaged = salvage(bundle, flaws);
    if (flaws.length === 0) return salvaged;
    const reason = describeFlaws('the bundle that held it', flaws);
    const unfinished = salvaged.filter((row) => parseLane(row.lane).stage !== 'done');
    for (const row of unfinished) {
      const error = damageError(reason, row.payload !== LOST_PAYLOAD);
      Object.assign(row, {
        lane: laneOf('dead', parseLane(row.lane).queue),
        rank: 0,
        at: now,
        error,
        token: undefined,
      });
    }
    if (unfinished[0]) unfinished[0].damaged = bundle;
    return salvaged;
  });
  return distinct(rows);
}

/** Lower for a lane that is further on the way to done. */
export function lagOf({ lane }: Pick<JobRow, 'lane'>): number {
  const index = FURTHEST_FIRST.findIndex((stage) => String(lane).startsWith(`${stage}:`));
  return index < 0 ? FURTHEST_FIRST.length : index;
}

function distinct(rows: readonly JobRow[]): JobRow[] {
  const byId = new Map<string, JobRow>();
  for (const row of rows) {
    const other = byId.get(row._id);
    if (!other || lagOf(row) < lagOf(other)) byId.set(row._id, row);
  }
  return [...byId.values()];
}

/** A column that does not match the ids is dropped: nobody can tell which text is whose. */
function salvage(bundle: BundleRow, flaws: readonly (keyof BundleRow)[]): JobRow[] {
  if (flaws.length === 0) return rowsOf(bundle);
  const first = firstJobOf(bundle) ?? { queue: parseLane(String(bundle.lane)).queue, id: randomUUID() };
  const lane = isJobLane(bundle.lane) ? bundle.lane : laneOf('dead', first.queue);
  const added = [bundle.added, bundle.at].find(isTime) ?? new Date(0);
  if (flaws.includes('_id') || flaws.includes('ids')) {
    const _id = within(first.queue, first.id);
    return [mended({ _id, lane, rank: bundle.rank, at: added, created: added, payload: LOST_PAYLOAD })];
  }
  const readable: BundleRow = {
    ...bundle,
    ...Object.fromEntries(flaws.map((field) => [field, undefined])),
    lane,
    added,
  };
  // Without its extras, a job could run as what it is not.
  if (flaws.includes('payloads') || flaws.includes('extrasOf')) {
    readable.payloads = idsOf(bundle).fill(LOST_PAYLOAD).join(BETWEEN);
  }
  if (flaws.includes('retention')) readable.retention = DEFAULT_RETENTION;
  return rowsOf(readable).map(mended);
}
