import { expect, test } from '@jest/globals';
import { MongoBackend } from '../../src/index.js';
import { useStorage } from '../support/backends.js';
import { instancesOn, range, withCode } from '../support/instances.js';
import { gate, sleep, until } from '../support/waiting.js';
import { startWire } from '../support/wire.js';

const storage = useStorage('faulty');
const { newDeeme } = instancesOn(storage);

async function wired(patience) {
  const wire = storage.own(await startWire(storage.uri));
  const backend = new MongoBackend({ uri: wire.uri(`&serverSelectionTimeoutMS=${patience}`) });
  const deeme = newDeeme({ backend, shutdownTimeout: 100 });
  return { wire, deeme, worker: deeme.worker };
}

test('the emits and adds that wait fail together', async () => {
  const { wire, deeme, worker } = await wired(1000);
  await deeme.emit('x');
  wire.state = 'down';
  await expect(deeme.emit('x')).rejects.toMatchObject({ code: 'UNREACHABLE' });
  for (const call of [() => deeme.emit('x'), (key) => worker.add('q', 0, { key })]) {
    const errors = new Set((await Promise.allSettled(range(4100).map(call))).map(({ reason }) => reason));
    expect([...errors]).toMatchObject([{ code: 'UNREACHABLE' }]);
  }
});

test('past the limit new calls are refused at once, and those that wait and all outcomes get through', async () => {
  const { wire, worker } = await wired(100_000);
  const [started, finish] = [gate(), gate()];
  await worker.work('slow', () => (started.open(), finish.opened));
  const job = await worker.add('slow');
  await started.opened;
  wire.state = 'down';
  await until(() => wire.links.size === 0);
  await sleep(500);
  const waiting = Promise.all(range(100_000).map(() => worker.add('q')));
  const refusal = await until(() => Promise.race([worker.add('other').catch((error) => error), sleep(50)]));
  expect(refusal).toMatchObject(withCode('UNREACHABLE', 'was not sent'));
  finish.open();
  wire.state = 'up';
  await Promise.all([waiting, job.result()]);
  await worker.add('q');
  expect(await worker.jobs('q')).toBe(100_001);
});
