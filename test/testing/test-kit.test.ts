import { expect, test } from '@jest/globals';
import { Deeme } from '../../src/index.js';
import { TestBackend, testContext, testJob } from '../../src/testing/index.js';
import { recorder, recordingLogger } from '../support/instances.js';

test('advance() runs the default backoff to its end without waiting: ten attempts, from 1 s, doubling', async () => {
  const backend = new TestBackend();
  const deeme = new Deeme({ backend, logger: recordingLogger() });
  const waits = [];
  await deeme.worker.work('q', () => Promise.reject(new Error('no')));
  const job = await deeme.worker.add('q');
  for (;;) {
    await deeme.drain();
    const [{ dueAt, state }] = await backend.jobs.get([job]);
    if (state === 'dead') break;
    waits.push(Math.max(0, dueAt - backend.now()));
    backend.advance(waits.at(-1));
  }
  expect(waits.map((wait, index) => Math.round(wait / 1250 / 2 ** index))).toEqual(Array(9).fill(1));
  await deeme.close();
});

test('a skip of a year ends no broadcast subscription', async () => {
  const backend = new TestBackend();
  const [deeme, emitter, listener] = [new Deeme({ backend }), new Deeme({ backend }), recorder()];
  await deeme.on('x', listener);
  backend.advance('365d');
  await emitter.with({ delay: '1h' }).emit('x', 1);
  backend.advance('1h');
  await deeme.drain();
  expect(listener.calls).toEqual([[1]]);
  expect(() => backend.advance('soon')).toThrow('must be a duration');
  await Promise.all([deeme.close(), emitter.close()]);
});

test('the doubles let a handler be called directly', async () => {
  const job = testJob({ path: 'a' }, { attempt: 3, signal: AbortSignal.abort() });
  expect([await job.progress(50), await job.complete(), await job.fail('late')]).toEqual([true, true, false]);
  expect([job.data, job.attempt, job.lastProgress, job.state, job.signal.aborted]).toEqual([
    { path: 'a' },
    3,
    50,
    'done',
    true,
  ]);
  expect(testContext({ data: 1 })).toMatchObject({ data: 1, attempt: 1 });
});
