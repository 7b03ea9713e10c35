import type { mongo } from 'mongoose';

// The application's `db` may come from another copy of the driver, whose values are of other classes than Mongoose's.

function bsonTypeOf(value: unknown): unknown {
  return (value as { _bsontype?: unknown } | null | undefined)?._bsontype;
}

export const isBinary = (value: unknown): value is mongo.Binary => bsonTypeOf(value) === 'Binary';
export const isTimestamp = (value: unknown): value is mongo.Timestamp => bsonTypeOf(value) === 'Timestamp';
