// npm run bench -- [--rounds 5] [--profile FOLDER] [--publish] [SCENARIO ...]
import { fork } from 'node:child_process';
import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { parseArgs } from 'node:util';
import { startReplicaSet } from '../scripts/mongod.js';
import { publish } from './publish.js';
import { startRedis } from './redis.js';
import { describeRow, rowsOf } from './results.js';
import { scenarios } from './scenarios/index.js';

const LATEST = new URL('../.cache/bench.json', import.meta.url);

const { values: flags, positionals: wanted } = parseArgs({
  allowPositionals: true,
  options: { rounds: { type: 'string', default: '5' }, publish: { type: 'boolean' }, profile: { type: 'string' } },
});
const unknown = wanted.find((id) => !(id in scenarios));
if (unknown) throw new Error(`There is no scenario "${unknown}". There are: ${Object.keys(scenarios).join(', ')}.`);
if (!(Number(flags.rounds) >= 1)) throw new Error('--rounds must be a number from 1 up.');
if (flags.publish && flags.rounds < 5) throw new Error('--publish needs five rounds or more.');

/** Each contender has a process of its own, so that none inherits another's heap, hooks or compiled code. */
function startContender(id, name, servers) {
  const profiling = flags.profile
    ? ['--cpu-prof', `--cpu-prof-dir=${flags.profile}`, `--cpu-prof-name=${id}-${name}.cpuprofile`]
    : [];
  const child = fork(new URL('contender.js', import.meta.url), [id, name, JSON.stringify(servers)], {
    execArgv: ['--expose-gc', ...profiling],
  });
  const exited = new Promise((resolve) => child.once('exit', resolve));
  const next = () =>
    Promise.race([
      new Promise((resolve) => child.once('message', resolve)),
      exited.then((code) => Promise.reject(new Error(`${id}: ${name} ended with code ${code}.`))),
    ]);
  return {
    name,
    values: [],
    ready: next(),
    measure: () => (child.send('measure'), next()),
    stop: () => (child.connected && child.send('stop'), exited),
  };
}

async function measure(id, servers) {
  const { contenders: byName, rounds = Number(flags.rounds) } = scenarios[id];
  const contenders = Object.keys(byName).map((name) => startContender(id, name, servers));
  try {
    await Promise.all(contenders.map(({ ready }) => ready));
    // One round warms up and is not counted. The order turns, so that nobody always follows the same neighbour.
    for (let round = rounds > 1 ? 0 : 1; round <= rounds; round++) {
      for (const contender of round % 2 ? contenders : contenders.toReversed()) {
        const value = await contender.measure();
        if (round > 0) contender.values.push(value);
      }
    }
    return rowsOf(scenarios[id], contenders);
  } finally {
    await Promise.all(contenders.map((contender) => contender.stop()));
  }
}

const redis = await startRedis();
// The latest rows of each scenario are kept, so that one can be measured again without the others.
const latest = existsSync(LATEST) ? JSON.parse(readFileSync(LATEST, 'utf8')) : {};
mkdirSync(new URL('.', LATEST), { recursive: true });
try {
  for (const id of wanted.length > 0 ? wanted : Object.keys(scenarios)) {
    // A fresh server for each, so that no scenario pays for the checkpoints of the one before.
    const mongo = await startReplicaSet();
    try {
      const measured = await measure(id, { mongo: mongo.getUri(), redisPort: redis.port });
      for (const row of measured) console.log(describeRow(row));
      if (flags.rounds >= 5 && !flags.profile)
        writeFileSync(LATEST, JSON.stringify(Object.assign(latest, { [id]: measured })));
    } catch (error) {
      console.error(error.message);
      process.exitCode = 1;
    } finally {
      await mongo.stop();
    }
  }
} finally {
  await redis.stop();
}
if (flags.publish && !process.exitCode) {
  const missing = Object.keys(scenarios).filter((id) => !latest[id]);
  if (missing.length > 0) throw new Error(`Nothing was published. Not measured yet: ${missing.join(', ')}.`);
  await publish(
    Object.keys(scenarios).flatMap((id) => latest[id]),
    { rounds: flags.rounds, redis: redis.version },
  );
}
