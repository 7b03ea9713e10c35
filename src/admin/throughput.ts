import type { Backend } from '../backends/contract/backend.js';
import { toMilliseconds } from '../foundation/duration.js';
import { mapOverlapping } from '../foundation/map-overlapping.js';
import type { ThroughputOptions } from './admin-options.js';
import type { ThroughputPoint } from './admin-types.js';

/** Leaves most of the connection pool to the application. */
const READS_AT_ONCE = 4;

/** Steps start at multiples of their length, so that the answers of two calls line up. */
export async function readThroughput(backend: Backend, options: ThroughputOptions): Promise<ThroughputPoint[]> {
  const { points = 60 } = options;
  const step = Math.round(toMilliseconds(options.step ?? '1m'));
  const last = Math.floor(backend.now() / step);
  const starts = Array.from({ length: points }, (_, index) => (last - points + 1 + index) * step);
  const count = async (from: number): Promise<ThroughputPoint> => ({
    at: new Date(from),
    ...(await backend.jobs.countFinished(from, from + step)),
  });
  return mapOverlapping(starts, READS_AT_ONCE, count);
}
