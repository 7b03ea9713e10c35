import { randomUUID } from 'node:crypto';
import mongoose from 'mongoose';

/** The same server, and a database that nothing else uses. The sample never touches the one that `url` names. */
export function throwAwayUri(url: string): string {
  const [, server, database, query = ''] = /^(mongodb(?:\+srv)?:\/\/[^/?]+)\/?([^?]*)(?:\?(.*))?$/.exec(url) ?? [];
  if (!server) throw new Error('MONGO_URL must look like mongodb://127.0.0.1:27017/?replicaSet=rs0.');
  // A user is looked up in the URI's database, unless `authSource` names another.
  const needsSource =
    database && server.startsWith('mongodb://') && server.includes('@') && !/authSource=/i.test(query);
  const options = [query, needsSource && `authSource=${database}`].filter(Boolean).join('&');
  return `${server}/deeme_sample_${randomUUID().slice(0, 8)}${options && `?${options}`}`;
}

export async function dropDatabase(uri: string): Promise<void> {
  const client = new mongoose.mongo.MongoClient(uri, { serverSelectionTimeoutMS: 2000 });
  await client
    .db()
    .dropDatabase()
    .finally(() => client.close());
}
