import type { mongo } from 'mongoose';
import { type JobState, type StoredError, type StoredJob, SUSPECT_LAPSES } from '../../contract/job-store.js';

/** A finer state. All that is `waiting` but not `ready` stays out of the way of ordinary claims. */
export type Stage =
  'ready' | 'suspect' | 'reserved' | 'delayed' | 'arrived' | 'blocked' | 'running' | 'done' | 'dead' | 'cancelled';

export const STAGES_OF: Readonly<Record<JobState, readonly Stage[]>> = {
  waiting: ['ready', 'suspect', 'reserved', 'delayed', 'arrived', 'blocked'],
  running: ['running'],
  done: ['done'],
  dead: ['dead'],
  cancelled: ['cancelled'],
};

const STAGES = new Set<string>(Object.values(STAGES_OF).flat());

/** Fields that would be 0 or empty are left out. */
export interface JobRow {
  /** The queue, a unit separator and the job's id. */
  _id: string;
  /** The stage, a colon and the queue. */
  lane: string;
  /** Ready, suspect, reserved and running: minus the priority. Done and cancelled: the retention. Otherwise 0. */
  rank: number;
  /** When it is due, or when it finished. */
  at: Date;
  created: Date;
  payload: string;
  extras?: string;
  priority?: number;
  key?: string;
  /** The queue and the key, while the job waits for that key or holds it. */
  line?: string;
  /** Its place in the line, stamped by the server; 0 for the holder. The unique index allows one holder. */
  seq?: mongo.Timestamp | 0;
  /** For a holder that was cancelled while it ran, and then retried: its place once it has given up the key. */
  nextSeq?: mongo.Timestamp;
  failures?: number;
  lapses?: number;
  token?: string;
  lease?: number;
  renewed?: Date;
  /** Means something only in the reserved lane. */
  reservedFor?: string;
  progress?: string;
  result?: string;
  error?: StoredError;
  /** What a row that was set aside held before, for a repair by hand. */
  damaged?: object;
  /** Names the insert, which by this finds its own rows if it runs out of time. */
  insert?: string;
  /** Makes the insert wake other processes. */
  wake?: string;
  /** Beside `wake`: the earliest place that the insert filled in this lane, if not the row's own. */
  front?: Place;
}

/** A position within a lane. */
export type Place = Pick<JobRow, 'rank' | 'at'>;

/** Queue names hold no control characters, so this cannot be mistaken. */
const SEPARATOR = '\x1f';

const FENCE = '\x01';

export function within(queue: string, name: string): string {
  return queue + SEPARATOR + name;
}

export function queueOf(idOrLine: string): string {
  return idOrLine.slice(0, idOrLine.indexOf(SEPARATOR));
}

/** Bounds on every id or line of the queue. */
export function allWithin(queue: string): { $gte: string; $lt: string } {
  return { $gte: queue + SEPARATOR, $lt: `${queue}\x20` };
}

export function laneOf(stage: Stage, queue: string): string {
  return `${stage}:${queue}`;
}

export function lanesOf(states: readonly JobState[], queue: string): string[] {
  return states.flatMap((state) => STAGES_OF[state]).map((stage) => laneOf(stage, queue));
}

/** Bounds on the stage's lanes in every queue. */
export function allLanes(stage: Stage): { $gte: string; $lt: string } {
  return { $gte: `${stage}:`, $lt: `${stage};` };
}

/**
 * The lanes of two rows that are no jobs, and sort just before and after the queue's ready ones. A scan ends only at a
 * live index entry, so without them it would step over all the deleted entries of the neighbouring lane.
 */
export function fencesOf(queue: string): { before: string; after: string } {
  const justBefore = queue.replace(/.$/su, (last) => String.fromCodePoint(last.codePointAt(0)! - 1, 0x10ffff));
  return { before: laneOf('ready', justBefore + FENCE), after: laneOf('ready', queue + FENCE) };
}

/** It ends as a fence does, so that no release takes its rows for jobs. */
export function reminderLaneOf(queue: string): string {
  return `reminder:${queue}${FENCE}`;
}

/** False for fences and reminders, and for what only damage can make. */
export function isJobLane(lane: unknown): lane is string {
  return typeof lane === 'string' && !lane.endsWith(FENCE) && STAGES.has(lane.slice(0, lane.indexOf(':')));
}

export function parseLane(lane: string): { stage: Stage; queue: string } {
  const colon = lane.indexOf(':');
  return { stage: lane.slice(0, colon) as Stage, queue: lane.slice(colon + 1) };
}

export function stateOf(stage: Stage): JobState {
  return stage in STAGES_OF ? (stage as JobState) : 'waiting';
}

/** For a pipeline update: the fields that make a job claimable. */
export function claimable(queue: string): { lane: object; rank: object } {
  return {
    lane: { $cond: [{ $gte: ['$lapses', SUSPECT_LAPSES] }, laneOf('suspect', queue), laneOf('ready', queue)] },
    rank: { $subtract: [0, numberIn('$priority')] },
  };
}

/** For an expression: a number or a date as a number, and anything else as 0. It never fails. */
export function numberIn(field: string): object {
  return { $convert: { input: field, to: 'double', onError: 0, onNull: 0 } };
}

/** For an expression, in epoch ms. */
export const LEASE_END = { $add: [numberIn('$renewed'), numberIn('$lease')] };

/** For a filter: the lease has run out, by the server's clock. */
export const LEASE_LAPSED = { $expr: { $lt: [LEASE_END, { $toDouble: '$$NOW' }] } };

export function hasLapsed({ renewed, lease }: Pick<JobRow, 'renewed' | 'lease'>, now: number): boolean {
  return !(Number(renewed) + Number(lease) >= now);
}

export function toStoredJob(row: JobRow, queue: string, state = stateOf(parseLane(row.lane).stage)): StoredJob {
  const hasFinished = state !== 'waiting' && state !== 'running';
  return {
    queue,
    id: row._id.slice(queue.length + 1),
    state,
    payload: row.payload,
    extras: row.extras,
    priority: row.priority ?? 0,
    key: row.key,
    createdAt: row.created.getTime(),
    dueAt: hasFinished ? undefined : row.at.getTime(),
    finishedAt: hasFinished ? row.at.getTime() : undefined,
    failures: row.failures ?? 0,
    lapses: row.lapses ?? 0,
    progress: row.progress,
    result: row.result,
    error: row.error,
  };
}
