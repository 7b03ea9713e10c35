import { randomUUID } from 'node:crypto';
import mongoose from 'mongoose';
import { startReplicaSet, startStandalone } from '../../scripts/mongod.js';

const args = ['--setParameter', 'enableTestCommands=1', '--wiredTigerCacheSizeGB', '1'];

async function isReplicaSet(uri) {
  const client = await mongoose.mongo.MongoClient.connect(uri, { serverSelectionTimeoutMS: 5000 });
  const hello = await client.db('admin').command({ hello: 1 });
  await client.close();
  return Boolean(hello.setName);
}

/** Its URI is that of the root user, who gives each suite's database a user of its own. */
async function startStrictServer() {
  const auth = { enable: true, customRootName: 'root', customRootPwd: randomUUID() };
  const server = await startReplicaSet({ args: [...args, '--notablescan'], auth });
  globalThis.mongoServers = [server];
  const uri = `${server.getUri().replace('//', `//root:${auth.customRootPwd}@`)}&authSource=admin`;
  process.env.DEEME_TEST_SERVERS = JSON.stringify({ 'replica set': uri });
}

/** MONGO_URL stands in for the server of its own kind. Tests that inject faults always get a server of ours. */
export default async function startServers(_, { globals }) {
  if (globals.STRICT) return startStrictServer();
  const [replicaSet, standalone] = await Promise.all([startReplicaSet({ args }), startStandalone({ args })]);
  globalThis.mongoServers = [replicaSet, standalone];
  const uris = { 'replica set': replicaSet.getUri(), standalone: standalone.getUri(), faulty: replicaSet.getUri() };
  const { MONGO_URL } = process.env;
  if (MONGO_URL) uris[(await isReplicaSet(MONGO_URL)) ? 'replica set' : 'standalone'] = MONGO_URL;
  process.env.DEEME_TEST_SERVERS = JSON.stringify(uris);
}
