import { AsyncLocalStorage } from 'node:async_hooks';
import { afterEach, expect, jest, test } from '@jest/globals';
import { DeemeError } from '../../src/emitter/deeme-error.js';
import { Batcher } from '../../src/foundation/batcher.js';
import { asIsolated } from '../../src/foundation/outage.js';
import { WaitingRoom } from '../../src/foundation/waiting-room.js';
import { range } from '../support/instances.js';

const unreachable = () => new DeemeError('UNREACHABLE', 'away');

afterEach(() => void jest.useRealTimers());

/** Which of four calls, in a batch each, get through when the first batches fail with these errors. */
async function outcomes(errors, shedsLoad = true) {
  const send = async (items) => (errors.length > 0 ? Promise.reject(errors.shift()) : items);
  const batcher = new Batcher(send, { parallel: 1, maxItems: 1, shedsLoad });
  const answers = await Promise.allSettled(range(4).map((n) => batcher.submit(n)));
  expect(await batcher.submit('later')).toBe('later');
  return answers.flatMap(({ value }) => value ?? []);
}

test('waiting calls fail together in an outage, and for nothing less', async () => {
  expect(await outcomes([unreachable()])).toEqual([]);
  expect(await outcomes([asIsolated(unreachable()), asIsolated(unreachable())])).toEqual([]);
  expect(await outcomes([asIsolated(unreachable())])).toEqual([1, 2, 3]);
  expect(await outcomes([new DeemeError('STORAGE_FAILED', 'refused')])).toEqual([1, 2, 3]);
  expect(await outcomes([unreachable()], false)).toEqual([1, 2, 3]);
});

test("a batch is sent in no caller's async context", async () => {
  const tenant = new AsyncLocalStorage();
  const batcher = new Batcher(async () => [tenant.getStore()], { parallel: 1, maxItems: 1 });
  const seen = await Promise.all(['a', 'b'].map((name) => tenant.run(name, () => batcher.submit(name))));
  expect(seen).toEqual([undefined, undefined]);
});

test('calls are refused only past the limit, in a silence, and until an answer comes', () => {
  jest.useFakeTimers();
  const room = new WaitingRoom();
  for (let calls = 0; calls < 500_000; calls++) room.enter();
  jest.advanceTimersByTime(1900);
  room.enter();
  jest.advanceTimersByTime(100);
  expect(() => room.enter()).toThrow('was not sent');
  room.leave(1000, unreachable());
  expect(() => room.enter()).toThrow('was not sent');
  room.leave(1000);
  for (let calls = 0; calls < 99_999; calls++) room.enter();
  jest.advanceTimersByTime(60_000);
  room.enter();
  expect(() => room.enter()).toThrow('was not sent');
});
