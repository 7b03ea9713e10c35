import mongoose, { type mongo } from 'mongoose';
import { META, type StoredFormat } from '../stored-format.js';

// The application's `db` may come from another copy of the driver, whose values are of other classes than Mongoose's.

function bsonTypeOf(value: unknown): unknown {
  return (value as { _bsontype?: unknown } | null | undefined)?._bsontype;
}

export const isBinary = (value: unknown): value is mongo.Binary => bsonTypeOf(value) === 'Binary';
export const isTimestamp = (value: unknown): value is mongo.Timestamp => bsonTypeOf(value) === 'Timestamp';

/** A driver refuses the values of another major version, so another copy's class is taken from a value that it read. */
export async function emptyTimestampFor({ link }: StoredFormat): Promise<mongo.Timestamp> {
  const empty = { t: 0, i: 0 };
  if (link.client.constructor === mongoose.mongo.MongoClient) return new mongoose.mongo.Timestamp(empty);
  const row = await link
    .collection<{ _id: string; stamp: mongo.Timestamp }>(META)
    .findOneAndUpdate(
      { _id: 'stamp' },
      { $currentDate: { stamp: { $type: 'timestamp' } } },
      { upsert: true, returnDocument: 'after' },
    );
  return new (row!.stamp.constructor as typeof mongo.Timestamp)(empty);
}
