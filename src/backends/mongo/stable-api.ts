import type { mongo } from 'mongoose';
import type { MongoLink } from './mongo-link.js';

/** Whether the client has asked the server to refuse all that is not in the Stable API. */
export function isStrict(link: MongoLink): boolean {
  return Boolean(link.client.serverApi?.strict);
}

/** For a read that a sparse index serves. The server uses none for a strict client, and may refuse to scan instead. */
export function bySparseIndex(link: MongoLink): Pick<mongo.FindOptions, 'hint'> {
  return isStrict(link) ? { hint: { _id: 1 } } : {};
}
