import { describe, expect, test } from '@jest/globals';
import { DeemeError, EventEmitter, WithEvents } from '../../src/index.js';
import { range, recorder } from '../support/instances.js';
import { sleep } from '../support/waiting.js';

class Named {
  static kind = 'named';
  constructor(public name) {}
}
class Cat extends EventEmitter {}
class Channel extends WithEvents(Named) {}

test('WithEvents keeps its base: constructor, fields, statics and instanceof', () => {
  const channel = new Channel('news');
  expect(channel).toBeInstanceOf(Named);
  expect(Channel.kind).toBe('named');
  expect(JSON.stringify(channel)).toBe('{"name":"news"}');
  channel.on('x', () => {});
  expect(new Channel('other').hasSubscribers('x')).toBe(false);
});

describe.each([Cat, Channel])('%p', (Emitter) => {
  test.each([1, 2, 3, 4, 9])('%i listeners run in order, with the emitter as this', (count) => {
    const emitter = new Emitter();
    const calls = [];
    for (const index of range(count)) {
      const listener = function (...args) {
        calls.push([index, this === emitter, args]);
      };
      expect(emitter.on('roar', listener)).toBe(listener);
    }
    expect(emitter.emit('roar', 3, 'loud')).toBe(emitter);
    expect(calls).toEqual(range(count).map((index) => [index, true, [3, 'loud']]));
  });

  test.each([0, 1, 2, 5])('a change during an emit applies from the next, with %i more listeners', (count) => {
    const emitter = new Emitter();
    const [removed, added] = [recorder(), recorder()];
    emitter.on('x', () => emitter.unsubscribe('x').on('x', added));
    for (let i = 0; i < count; i++) emitter.on('x', removed);
    emitter.emit('x', 1).emit('x', 2);
    expect(removed.calls).toEqual(Array(count).fill([1]));
    expect(added.calls).toEqual([[2]]);
  });

  test('once unsubscribes before it runs, also when its wrapper is called directly', () => {
    const emitter = new Emitter();
    const seen = [];
    emitter.once('x', (n) => seen.push([n, emitter.hasSubscribers('x')]));
    emitter.emit('x', 1).emit('x', 2);
    emitter.once('x', (n) => seen.push([n, emitter.hasSubscribers('x')]))(3);
    expect(seen).toEqual([
      [1, false],
      [3, false],
    ]);
  });

  test('once fires once under a nested emit', () => {
    const emitter = new Emitter();
    const listener = recorder();
    emitter.on('x', (n) => n === 1 && emitter.emit('x', 2));
    emitter.once('x', listener);
    emitter.emit('x', 1);
    expect(listener.calls).toEqual([[2]]);
  });

  test('a throw reaches the caller of emit, and skips the rest', () => {
    const emitter = new Emitter();
    const later = recorder();
    emitter.on('x', () => JSON.parse('{'));
    emitter.on('x', later);
    expect(() => emitter.emit('x')).toThrow(SyntaxError);
    expect(later.calls).toEqual([]);
  });

  test('emitSafe turns throws and rejections into error events, and runs the rest', async () => {
    const emitter = new Emitter();
    const [errors, later] = [recorder(), recorder()];
    const rejection = new Error('late');
    expect(emitter.catch(errors)).toBe(emitter);
    emitter.on('roar', () => JSON.parse('{'));
    emitter.on('roar', () => Promise.reject(rejection));
    emitter.on('roar', later);
    expect(emitter.emitSafe('roar', 1)).toBe(emitter);
    await sleep(0);
    expect(later.calls).toEqual([[1]]);
    expect(errors.calls.flat()).toEqual([expect.any(DeemeError), expect.any(DeemeError)]);
    expect(errors.calls[1][0]).toMatchObject({ message: 'Event "roar" failed: late', cause: rejection });
  });

  test('an error event with no listener throws, from emitSafe after the rest have run', () => {
    const emitter = new Emitter();
    const error = new Error('boom');
    const later = recorder();
    expect(() => emitter.emit('error', error)).toThrow(error);
    expect(() => emitter.emit('error', 'text')).toThrow(/no listener: text/);
    emitter.on('x', () => JSON.parse('{'));
    emitter.on('x', later);
    expect(() => emitter.emitSafe('x')).toThrow(/Event "x" failed/);
    expect(later.calls).toHaveLength(1);
  });

  test('subscribers is the live array', () => {
    const emitter = new Emitter();
    const order = [];
    const live = emitter.subscribers('x');
    live.push(() => order.push('a'));
    emitter.on('x', () => order.push('b'));
    live.reverse();
    emitter.emit('x').reset();
    live.push(() => order.push('c'));
    emitter.emit('x');
    expect(order).toEqual(['b', 'a', 'c']);
  });

  test('unsubscribe takes a listener, a wrapper, an original, or nothing', () => {
    const emitter = new Emitter();
    const [a, b, c, d] = range(4).map(() => recorder());
    emitter.on('x', a);
    const wrapper = emitter.once('x', b);
    emitter.once('x', c);
    emitter.on('x', d);
    expect(emitter.unsubscribe('x', a).unsubscribe('x', wrapper).unsubscribe('x', c).unsubscribe('x', a)).toBe(emitter);
    expect(emitter.subscribers('x')).toEqual([d]);
    expect(emitter.unsubscribe('x').hasSubscribers('x')).toBe(false);
  });

  test.each(['__proto__', 'constructor', 'toString', Symbol('s')])('%p is a name like any other', (name) => {
    const emitter = new Emitter();
    const listener = recorder();
    expect(emitter.emit(name).hasSubscribers(name)).toBe(false);
    emitter.on(name, listener);
    expect(emitter.emit(name, 1).reset().hasSubscribers(name)).toBe(false);
    expect(listener.calls).toEqual([[1]]);
  });

  test('a listener that is no function is refused', () => {
    expect(() => new Emitter().on('x', undefined)).toThrow(/must be a function/);
  });

  test('a future resolves to the arguments, and can no longer be cancelled', async () => {
    const emitter = new Emitter();
    const future = emitter.onceFuture('x');
    emitter.emit('x', 1, 2);
    expect(future.cancel()).toBe(false);
    expect(await future).toEqual([1, 2]);
    expect(emitter.hasSubscribers('x')).toBe(false);
  });

  test.each([
    ['itself', (emitter, future) => future.cancel()],
    ['a chained future', (emitter, future) => future.then(String).finally(String).cancel()],
    ['unsubscribe', (emitter) => emitter.unsubscribe('x')],
    ['reset', (emitter) => emitter.reset()],
  ])('a future is cancelled through %s', async (_, cancel) => {
    const emitter = new Emitter();
    const future = emitter.onceFuture('x');
    cancel(emitter, future);
    expect(emitter.hasSubscribers('x')).toBe(false);
    await expect(future).rejects.toMatchObject({ code: 'CANCELLED' });
  });

  test('a promise is settled by the event, by hand or by its signal, and then unsubscribes', async () => {
    const emitter = new Emitter();
    const controller = new AbortController();
    const [resolved, rejected] = [emitter.oncePromise('x'), emitter.oncePromise('x')];
    const aborted = emitter.oncePromise('x', { signal: controller.signal });
    const fired = emitter.oncePromise('x');
    resolved.resolve(['early']);
    rejected.reject('no');
    controller.abort('stop');
    const tooLate = emitter.oncePromise('x', { signal: controller.signal });
    expect(emitter.subscribers('x')).toHaveLength(1);
    emitter.emit('x', 1);
    expect(fired).toBeInstanceOf(Promise);
    const outcomes = await Promise.allSettled([resolved, rejected, aborted, tooLate, fired]);
    expect(outcomes.map(({ value, reason }) => value ?? reason)).toEqual([['early'], 'no', 'stop', 'stop', [1]]);
  });
});
