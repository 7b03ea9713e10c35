import type { mongo } from 'mongoose';

/** Several backends may share one client. */
const streams = new WeakMap<mongo.MongoClient, number>();

/**
 * A change stream holds a pooled connection nearly all the time, so streams get at most half of a client's pool.
 * Returns how to give the place back, or undefined if there is none.
 */
export function reserveStream(client: mongo.MongoClient): (() => void) | undefined {
  const taken = streams.get(client) ?? 0;
  if (taken + 1 > (client.options.maxPoolSize || Infinity) / 2) return undefined;
  streams.set(client, taken + 1);
  return () => void streams.set(client, streams.get(client)! - 1);
}
