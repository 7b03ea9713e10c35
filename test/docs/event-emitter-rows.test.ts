import { describe, expect, jest, test } from '@jest/globals';
import { Inject, Injectable, Scope } from '@nestjs/common';
import { ContextIdFactory, REQUEST } from '@nestjs/core';
import {
  EVENT_PAYLOAD,
  EventEmitter2,
  EventEmitterReadinessWatcher,
  OnEvent as TheirOnEvent,
} from '@nestjs/event-emitter';
import { fromEvent } from 'rxjs';
import { DeemeService, MemoryBackend, OnEvent } from '../../src/index.js';
import { gate, until } from '../support/waiting.js';
import { fromGuide, GUIDE, listener, useApps } from './emitter-apps.js';

const { there, here } = useApps();
const local = { delivery: 'local' };
const fail = () => {
  throw new Error('out of paper');
};
const loggedFailure = [expect.stringContaining('out of paper')];

/** Which of `names` a handler hears under their decorators, and under ours. */
async function heardOf(names, theirs, ours) {
  const heard = { there: [], here: [] };
  const { emitter } = await there([listener([theirs, (name) => heard.there.push(name)])]);
  const { deeme } = await here([listener([ours, (name) => heard.here.push(name)])]);
  for (const name of names) await Promise.all([emitter.emitAsync(name, name), deeme.emitSafe(name, name)]);
  return heard;
}
const NAMES = ['order', 'paid', 'order.paid', 'order.paid.late'];
const onBothSides = (names) => ({ there: names, here: names });

async function expectRefused(options) {
  const [name] = Object.keys(options);
  await expect(here([listener([OnEvent('x', options), () => {}])])).rejects.toThrow(`"${name}"`);
}

/** Two apps on one store, as two processes would be. */
async function twoProcesses(providers = []) {
  const backend = new MemoryBackend();
  return [(await here([], { backend, app: 'near' })).deeme, (await here(providers, { backend, app: 'far' })).deeme];
}

function scoped(decorator, token, seen, options = {}) {
  @Injectable({ scope: Scope.REQUEST, ...options })
  class Scoped {
    constructor(@Inject(token) readonly payload) {}
    @decorator('x')
    hear() {
      seen.push(this);
    }
  }
  return Scoped;
}

/** By the first cell of each row. */
const ROWS = {
  async '`EventEmitterModule.forRoot({ wildcard: true })`'() {
    await expect(here([], { wildcard: true })).rejects.toThrow('"wildcard"');
    await expect(here([], { delimiter: '/' })).rejects.toThrow('"delimiter"');
    expect(await heardOf(NAMES, TheirOnEvent('*.paid'), OnEvent('*.paid'))).toEqual(onBothSides(['order.paid']));
  },

  async '`EventEmitter2`'() {
    const user = (token) => ({ provide: 'user', inject: [token], useFactory: (emitter) => ({ emitter }) });
    expect((await there([user(EventEmitter2)])).app.get('user').emitter).toBeInstanceOf(EventEmitter2);
    expect((await here([user(DeemeService)])).app.get('user').emitter).toBeInstanceOf(DeemeService);
    await expect(here([user(EventEmitter2)])).rejects.toThrow("can't resolve");
  },

  async '`EventEmitterReadinessWatcher`'() {
    const heard = [];
    const early = (inject, onModuleInit) => ({
      provide: 'early',
      inject,
      useFactory: (...parts) => ({ onModuleInit: () => onModuleInit(...parts) }),
    });
    await there([
      early([EventEmitter2, EventEmitterReadinessWatcher], (emitter, watcher) => {
        emitter.emit('x', 'lost');
        void watcher.waitUntilReady().then(() => emitter.emit('x', 'there'));
      }),
      listener([TheirOnEvent('x'), (where) => heard.push(where)]),
    ]);
    await here([
      early([DeemeService], (deeme) => deeme.emitSafe('x', 'here')),
      listener([OnEvent('x'), (where) => heard.push(where)]),
    ]);
    expect(heard).toEqual(['there', 'here']);
  },

  async "`emit('x', a)`"() {
    const [theirs, ours] = [jest.fn(fail), jest.fn(fail)];
    const before = await there([listener([TheirOnEvent('x'), theirs])]);
    before.emitter.emit('x', 1);
    expect(theirs.mock.calls).toEqual([[1]]);
    const after = await here([listener([OnEvent('x'), ours])]);
    await after.deeme.emitSafe('x', 1);
    expect(ours.mock.calls).toEqual([[1]]);
    expect([before.errors, after.errors]).toEqual([loggedFailure, loggedFailure]);
    await expect(after.deeme.emit('x', 1)).rejects.toThrow('out of paper');
  },

  async "`await emitAsync('x', a)`"() {
    const steps = [];
    const step = (name) => async () => {
      steps.push(`${name} starts`);
      await new Promise(setImmediate);
      steps.push(`${name} ends`);
      return name;
    };
    const { emitter } = await there([listener([TheirOnEvent('x'), step('a')], [TheirOnEvent('x'), step('b')])]);
    expect(await emitter.emitAsync('x')).toEqual(['a', 'b']);
    expect(steps.splice(0)).toEqual(['a starts', 'b starts', 'a ends', 'b ends']);
    const { deeme } = await here([listener([OnEvent('x'), step('a')], [OnEvent('x'), step('b')])]);
    expect(await deeme.emitSafe('x')).toBeUndefined();
    expect(steps).toEqual(['a starts', 'a ends', 'b starts', 'b ends']);
  },

  async "`emit(['order', 'paid'])`"() {
    const heard = jest.fn();
    (await there([listener([TheirOnEvent('order.paid'), heard])])).emitter.emit(['order', 'paid'], 'there');
    const { deeme } = await here([listener([OnEvent('order.paid'), heard])]);
    await expect(deeme.emit(['order', 'paid'])).rejects.toMatchObject({ code: 'INVALID_NAME' });
    await deeme.emitSafe('order.paid', 'here');
    expect(heard.mock.calls).toEqual([['there'], ['here']]);
  },

  async "`emit('order.*')`"() {
    const heard = jest.fn();
    (await there([listener([TheirOnEvent('order.paid'), heard])])).emitter.emit('order.*');
    expect(heard).toHaveBeenCalledTimes(1);
    await expect((await here()).deeme.emit('order.*')).rejects.toMatchObject({ code: 'INVALID_NAME' });
  },

  async '`{ suppressErrors: true }`'() {
    await expectRefused({ suppressErrors: true });
    const before = await there([listener([TheirOnEvent('x', { suppressErrors: true }), fail])]);
    await before.emitter.emitAsync('x');
    const after = await here([listener([OnEvent('x'), fail])]);
    await after.deeme.emitSafe('x');
    expect([before.errors, after.errors]).toEqual([loggedFailure, loggedFailure]);
  },

  async '`{ suppressErrors: false }`'() {
    await expectRefused({ suppressErrors: false });
    const { emitter } = await there([listener([TheirOnEvent('x', { suppressErrors: false }), fail])]);
    await expect(emitter.emitAsync('x')).rejects.toThrow('out of paper');
    const { deeme } = await here([listener([OnEvent('x'), () => {}], [OnEvent('x'), fail])]);
    await expect(deeme.emit('x')).rejects.toThrow('out of paper');
  },

  async '`{ async: true }`, `{ nextTick: true }`, `{ promisify: true }`'() {
    const slow = gate();
    const finished = [];
    const work = async (who) => {
      await slow.opened;
      finished.push(who);
    };
    for (const option of ['async', 'nextTick', 'promisify']) {
      await expectRefused({ [option]: true });
      (await there([listener([TheirOnEvent('x', { [option]: true }), work])])).emitter.emit('x', option);
    }
    void (await here([listener([OnEvent('x'), work])])).deeme.emitSafe('x', 'here');
    expect(finished).toEqual([]);
    slow.open();
    await until(() => finished.length === 4);
  },

  async '`{ prependListener: true }`, `{ priority: 1 }`'() {
    const order = [];
    const [first, second] = ['first', 'second'].map((name) => () => order.push(name));
    for (const options of [{ prependListener: true }, { priority: 1 }]) {
      await expectRefused(options);
      (await there([listener([TheirOnEvent('x'), second], [TheirOnEvent('x', options), first])])).emitter.emit('x');
      expect(order.splice(0)).toEqual(['first', 'second']);
    }
    await (
      await here([listener([OnEvent('x'), first], [OnEvent('*'), second], [OnEvent('x'), first])])
    ).deeme.emit('x');
    expect(order).toEqual(['first', 'second', 'first']);
  },

  async "`@OnEvent(['order', 'paid'])`"() {
    const parts = ['order', 'paid'];
    expect(await heardOf(NAMES, TheirOnEvent(parts), OnEvent('order.paid'))).toEqual(onBothSides(['order.paid']));
    expect((await heardOf(NAMES, [], OnEvent(parts))).here).toEqual(parts);
  },

  async "`@OnEvent('order.*')`"() {
    expect(await heardOf(NAMES, TheirOnEvent('order.*'), OnEvent('order.*'))).toEqual(onBothSides(['order.paid']));
  },

  async "`@OnEvent('order.**')`"() {
    const all = ['order', 'order.paid', 'order.paid.late'];
    expect(await heardOf(NAMES, TheirOnEvent('order.**'), OnEvent(['order', 'order.**']))).toEqual(onBothSides(all));
    expect((await heardOf(NAMES, [], OnEvent('order.**'))).here).toEqual(all.slice(1));
  },

  async 'Several `@OnEvent` on one method'() {
    const [theirs, ours] = [TheirOnEvent, OnEvent].map((on) => [on('paid'), on('order.*')]);
    expect(await heardOf(NAMES, theirs, ours)).toEqual(onBothSides(['paid', 'order.paid']));
  },

  async 'Two listener classes of the same name'() {
    const heard = jest.fn();
    const twins = (one, other) => [listener([one, heard]), listener([other, heard])];
    (await there(twins(TheirOnEvent('x'), TheirOnEvent('x')))).emitter.emit('x');
    expect(heard).toHaveBeenCalledTimes(2);
    await expect(here(twins(OnEvent('x'), OnEvent('x')))).rejects.toThrow('Listener.method0');
    await (await here(twins(OnEvent('x'), OnEvent('x', { name: 'other' })))).deeme.emit('x');
    expect(heard).toHaveBeenCalledTimes(4);
  },

  async '`@Inject(EVENT_PAYLOAD)`, `@Inject(REQUEST)`'() {
    const seen = [];
    const { emitter } = await there([scoped(TheirOnEvent, EVENT_PAYLOAD, seen)]);
    const { deeme } = await here([scoped(OnEvent, REQUEST, seen)]);
    const [a, b] = [{ id: 'a' }, { id: 'b' }];
    await emitter.emitAsync('x', a);
    await emitter.emitAsync('x', a, b);
    await deeme.emit('x', a);
    await deeme.emit('x', a, b);
    expect(seen.map(({ payload }) => payload)).toEqual([a, [a, b], a, a]);
    expect(new Set(seen).size).toBe(4);
  },

  async '`inheritRequestContextId: true`'() {
    await expect(here([], { inheritRequestContextId: true })).rejects.toThrow('"inheritRequestContextId"');
    const seen = [];
    const request = { user: 'ada' };
    // Nest finds the instances of an HTTP request by that request object.
    const spy = jest.spyOn(ContextIdFactory, 'getByRequest');
    const { emitter } = await there([scoped(TheirOnEvent, REQUEST, seen)], { inheritRequestContextId: true });
    await emitter.emitAsync('x', request);
    expect(spy).toHaveBeenCalledWith(request);
    spy.mockRestore();
    await (await here([scoped(OnEvent, REQUEST, seen)])).deeme.emit('x', { user: request.user });
    expect(seen.map(({ payload }) => payload.user)).toEqual(['ada', 'ada']);
  },

  async 'A `ContextIdStrategy`, for durable providers'() {
    const seen = [];
    const byTenant = (tenantOf) => {
      const ids = { a: ContextIdFactory.create(), b: ContextIdFactory.create() };
      ContextIdFactory.apply({
        attach(contextId, request) {
          const tenant = tenantOf(request);
          return { resolve: ({ isTreeDurable }) => (isTreeDurable ? ids[tenant] : contextId), payload: { tenant } };
        },
      });
    };
    try {
      byTenant((request) => request.payload.tenant);
      const { emitter } = await there([scoped(TheirOnEvent, REQUEST, seen, { durable: true })]);
      for (const tenant of 'aba') await emitter.emitAsync('x', { tenant });
      byTenant((request) => request.tenant);
      const { deeme } = await here([scoped(OnEvent, REQUEST, seen, { durable: true })]);
      for (const tenant of 'aba') await deeme.emit('x', { tenant });
    } finally {
      ContextIdFactory.apply(undefined);
    }
    expect(seen.map((instance) => seen.indexOf(instance))).toEqual([0, 1, 0, 3, 4, 3]);
  },

  async "`on('x', fn)`, `once('x', fn)`"() {
    const [theirOn, theirOnce, ourOn, ourOnce, everywhere] = Array.from({ length: 5 }, () => jest.fn());
    const { emitter } = await there();
    emitter.on('x', theirOn);
    emitter.once('x', theirOnce);
    const [near, far] = await twoProcesses();
    await Promise.all([near.on('x', ourOn, local), near.once('x', ourOnce, local), near.on('x', everywhere)]);
    await far.emit('x', 'from afar');
    await until(() => everywhere.mock.calls.length > 0);
    for (const count of [1, 2]) await Promise.all([emitter.emitAsync('x', count), near.emit('x', count)]);
    for (const on of [theirOn, ourOn]) expect(on.mock.calls).toEqual([[1], [2]]);
    for (const once of [theirOnce, ourOnce]) expect(once.mock.calls).toEqual([[1]]);
  },

  async "`off('x', fn)`"() {
    const [removed, decorated] = [jest.fn(), jest.fn()];
    const { emitter } = await there([listener([TheirOnEvent('x'), decorated])]);
    emitter.on('x', removed).off('x', removed).emit('x');
    const { deeme } = await here([listener([OnEvent('x'), decorated])]);
    await deeme.on('x', removed, local);
    await deeme.unsubscribe('x', removed);
    await deeme.emit('x');
    expect([removed.mock.calls.length, decorated.mock.calls.length]).toEqual([0, 2]);
    await deeme.unsubscribe('x');
    await deeme.emit('x');
    expect(decorated).toHaveBeenCalledTimes(2);
  },

  async '`onAny((event, a) => ...)`'() {
    const heard = { there: [], here: [] };
    const [{ emitter }, { deeme }] = [await there(), await here()];
    emitter.onAny((event, a) => heard.there.push([event, a]));
    await deeme.on('**', ({ event }, a) => heard.here.push([event, a]), { ...local, context: true });
    for (const name of NAMES) await Promise.all([emitter.emitAsync(name, 1), deeme.emit(name, 1)]);
    expect(heard).toEqual(onBothSides(NAMES.map((name) => [name, 1])));
  },

  async "`waitFor('x')`"() {
    const { emitter } = await there();
    const [near, far] = await twoProcesses();
    const waits = [emitter.waitFor('x'), near.oncePromise('x')];
    await until(() => far.hasSubscribers('x'));
    await Promise.all([emitter.emitAsync('x', 1, 2), far.emit('x', 1, 2)]);
    for (const wait of waits) expect([...(await wait)]).toEqual([1, 2]);
  },

  async "`hasListeners('x')`"() {
    const { emitter } = await there([listener([TheirOnEvent('x'), () => {}])]);
    const [near] = await twoProcesses([listener([OnEvent('x'), () => {}])]);
    expect([emitter.hasListeners('x'), emitter.hasListeners('y')]).toEqual([true, false]);
    expect([await near.hasSubscribers('x'), await near.hasSubscribers('y')]).toEqual([true, false]);
  },

  async "`fromEvent(emitter, 'x')`"() {
    const heard = { there: [], here: [] };
    const [{ emitter }, { deeme }] = [await there(), await here()];
    expect(() => fromEvent(deeme, 'order.paid')).toThrow('Invalid event target');
    const streams = [
      fromEvent(emitter, 'order.paid').subscribe((id) => heard.there.push(id)),
      (await fromGuide('paidOrders'))(deeme).subscribe((id) => heard.here.push(id)),
    ];
    await Promise.all([emitter.emitAsync('order.paid', 7), deeme.emit('order.paid', 7)]);
    expect(heard).toEqual(onBothSides([7]));
    for (const stream of streams) stream.unsubscribe();
    await until(async () => !(await deeme.hasSubscribers('order.paid')));
  },
};

describe('the tables for @nestjs/event-emitter', () => {
  test('have a test for each row', () => {
    const cells = [...GUIDE.matchAll(/^\| (.+?) +\|/gm)].map(([, cell]) => cell);
    expect(cells.filter((cell) => !/^(There|-+)$/.test(cell))).toEqual(Object.keys(ROWS));
  });

  for (const [row, check] of Object.entries(ROWS)) test(row, check);
});

describe('queued is more than async', () => {
  class Order {
    id = 7;
    total() {}
  }
  const queued = (handler, options = {}) => [listener([OnEvent('x', { delivery: 'queued', ...options }), handler])];

  test('the handler gets a copy, and a callback is refused', async () => {
    const order = new Order();
    const got = [];
    const keep = (payload) => void got.push(payload);
    (await there([listener([TheirOnEvent('x', { async: true }), keep])])).emitter.emit('x', order);
    await until(() => got.length === 1);
    for (const options of [{}, { classes: [Order] }]) {
      const { deeme } = await here(queued(keep), options);
      await deeme.emit('x', order);
      await deeme.drain();
      await expect(deeme.emit('x', { reply() {} })).rejects.toThrow('reply');
    }
    expect(got.map((payload) => [payload === order, payload.id, typeof payload.total])).toEqual([
      [true, 7, 'function'],
      [false, 7, 'undefined'],
      [false, 7, 'function'],
    ]);
  });

  test.each([
    [{}, 10],
    [{ attempts: 1 }, 1],
  ])('with %j, a handler that throws runs %i times', async (options, runs) => {
    const handler = jest.fn(fail);
    const { deeme } = await here(queued(handler, options), { defaults: { backoff: 1 } });
    await deeme.emit('x');
    await until(() => handler.mock.calls.length >= runs);
    await deeme.drain();
    expect(handler).toHaveBeenCalledTimes(runs);
  });
});
