// Streams 500,000 documents through one cursor, and fails if the live heap grows with them.
// Run: npm run build && node --expose-gc bench/cursor-memory.js
import { BaseDocument, Document, Meerkat, MongoBackend, Prop } from '../dist/index.js';
import { startStandalone } from '../scripts/mongod.js';

const TOTAL = 500_000;
const PER_INSERT = 10_000;
const PER_SAMPLE = 25_000;
/** Room for a few batches, and 34 bytes for each document read: keeping them would pass it. */
const MOST_GROWTH_MIB = 16;

if (!globalThis.gc) throw new Error('Run this with node --expose-gc, so that garbage is not counted.');

class Reading extends BaseDocument {}
const props = { serial: Number, sensor: String, takenAt: Date, tags: [String] };
for (const [name, type] of Object.entries(props)) Prop({ type })(Reading.prototype, name);
Document()(Reading);

function liveMiB() {
  globalThis.gc();
  const { heapUsed, arrayBuffers } = process.memoryUsage();
  return (heapUsed + arrayBuffers) / 2 ** 20;
}

async function fill(readings) {
  for (let start = 0; start < TOTAL; start += PER_INSERT) {
    const input = (_, index) => ({ serial: start + index, sensor: `s${index}`, takenAt: new Date(), tags: ['a', 'b'] });
    await readings.createMany(Array.from({ length: PER_INSERT }, input));
  }
}

async function stream(readings) {
  const before = liveMiB();
  const started = performance.now();
  let [count, sum, peak] = [0, 0, before];
  for await (const { serial } of readings.find()) {
    sum += serial;
    if (++count % PER_SAMPLE === 0) peak = Math.max(peak, liveMiB());
  }
  if (count !== TOTAL || sum !== (TOTAL * (TOTAL - 1)) / 2) throw new Error(`Read ${count} documents, not each once.`);
  return { growth: peak - before, seconds: (performance.now() - started) / 1000 };
}

const server = await startStandalone();
const meerkat = new Meerkat({ backend: new MongoBackend({ uri: server.getUri('cursor_memory') }) });
try {
  const readings = meerkat.collection(Reading);
  await fill(readings);
  const { growth, seconds } = await stream(readings);
  console.log(
    `Read ${TOTAL} documents in ${seconds.toFixed(1)} s. Live memory grew by at most ${growth.toFixed(1)} MiB.`,
  );
  if (growth > MOST_GROWTH_MIB) throw new Error(`That is more than the bound of ${MOST_GROWTH_MIB} MiB.`);
} finally {
  await meerkat.close();
  await server.stop();
}
