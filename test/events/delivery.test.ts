import { expect, test } from '@jest/globals';
import { z } from 'zod';
import { Deeme } from '../../src/index.js';
import { describeBackends } from '../support/backends.js';
import { instancesOn, range, recorder, recordingLogger, withCode } from '../support/instances.js';
import { gate, sleep, until } from '../support/waiting.js';

const fail = (message) => () => Promise.reject(new Error(message));

describeBackends('delivering events', (storage) => {
  const { newDeeme } = instancesOn(storage);

  test('inline handlers get the very objects, in order, each awaited, before emit resolves', async () => {
    const deeme = newDeeme();
    const order = [];
    const payload = { unstorable() {} };
    void deeme.on('x', async (given) => (await sleep(5), order.push(['broadcast', given === payload])));
    void deeme.on('x', (given) => order.push(['local', given === payload]), { delivery: 'local' });
    void deeme.on('x', (given) => order.push(['direct', given === payload]), { name: 'direct' });
    // The second emit may take the quick path.
    for (let round = 0; round < 2; round++) {
      expect(await deeme.emit('x', payload)).toBeUndefined();
      expect(order.splice(0)).toEqual([
        ['broadcast', true],
        ['local', true],
        ['direct', true],
      ]);
    }
  });

  test('emits that nobody awaits reach an inline handler in their order', async () => {
    const deeme = newDeeme();
    const seen = [];
    await deeme.on('n.*', (n) => seen.push(n));
    await deeme.emit('n.known', 0);
    await Promise.all([deeme.emit('n.new', 1), deeme.emit('n.known', 2)]);
    expect(seen).toEqual([0, 1, 2]);
  });

  test('handlers may emit in a long chain', async () => {
    const deeme = newDeeme();
    let depth = 0;
    const length = storage.uri ? 50 : 20_000;
    await deeme.on('x', () => (++depth < length ? deeme.emit('x') : undefined));
    await deeme.emit('x');
    expect(depth).toBe(length);
  });

  test('all inline handlers run; emit rejects with the first error, and later ones go to `error`', async () => {
    const deeme = newDeeme();
    const [errors, last] = [recorder(), recorder()];
    await Promise.all([
      deeme.catch(errors),
      deeme.on('x', fail('first')),
      deeme.on('x', fail('second')),
      deeme.on('x', last),
    ]);
    await expect(deeme.emit('x')).rejects.toThrow(/^first$/);
    await deeme.drain();
    expect(last.calls).toHaveLength(1);
    expect(errors.calls).toMatchObject([[{ message: 'Event "x" failed: second', cause: { message: 'second' } }]]);
  });

  test('emitSafe never rejects: errors go to `error`, else to the log', async () => {
    const logger = recordingLogger();
    const deeme = newDeeme({ logger });
    await deeme.on('x', fail('inline'));
    await deeme.emitSafe('x');
    await deeme.emitSafe('');
    await deeme.emitSafe('error', new Error('nobody listens'));
    await deeme.catch(fail('the listener too'));
    await deeme.emitSafe('x');
    await deeme.close();
    await deeme.emitSafe('x');
    expect(logger.lines).toEqual(
      ['inline', 'empty', 'nobody listens', 'the listener too', 'is closed'].map(expect.stringContaining),
    );
  });

  test('`error` and symbols stay in their process, and an unheard `error` rejects', async () => {
    const [here, there] = [newDeeme(), newDeeme()];
    const [own, other, everything] = [recorder(), recorder(), recorder()];
    const secret = Symbol('secret');
    await Promise.all([here.on(secret, own), there.catch(other), there.on(secret, other), here.on('**', everything)]);
    await here.emit(secret, 1);
    await expect(here.emit('error', new Error('unheard'))).rejects.toThrow('unheard');
    await there.drain();
    expect([own.calls, other.calls, everything.calls]).toEqual([[[1]], [], []]);
  });

  test('a direct subscription outlives its process, and is inline where it lives', async () => {
    const listener = recorder();
    const first = newDeeme();
    await first.on('roar', listener, { name: 'tiger' });
    await first.close();
    await newDeeme({ app: 'keeper' }).emit('roar', 3, new Map([[1n, undefined]]));
    const [second, replica] = [newDeeme(), newDeeme()];
    await second.on('roar', listener, { name: 'tiger' });
    await second.drain();
    await replica.on('roar', listener, { name: 'tiger' });
    await replica.emit('roar', 4);
    expect(listener.calls).toEqual([[3, new Map([[1n, undefined]])], [4]]);
    await second.drain();
    expect(listener.calls).toHaveLength(2);
  });

  test('a failing queued subscriber is retried alone, with one id and a growing attempt', async () => {
    const deeme = newDeeme();
    const [steady, errors] = [recorder(), recorder()];
    const contexts = [];
    const flaky = ({ event, id, attempt, signal }, n) => {
      contexts.push({ event, id, attempt, aborted: signal.aborted, n });
      if (attempt < 3) throw new Error('not yet');
    };
    await deeme.catch(errors);
    await deeme.on('order.*', flaky, { name: 'flaky', backoff: 0, context: true });
    await deeme.on('order.paid', steady, { name: 'steady', delivery: 'queued' });
    await deeme.emit('order.paid', 1);
    await deeme.drain();
    const id = contexts[0].id;
    expect(contexts).toEqual([1, 2, 3].map((attempt) => ({ event: 'order.paid', id, attempt, aborted: false, n: 1 })));
    expect(steady.calls).toEqual([[1]]);
    expect(errors.calls.flat()).toMatchObject(
      Array(2).fill(withCode('HANDLER_FAILED', '"flaky" of event "order.paid"')),
    );
  });

  test('a broadcast reaches every running instance, also with workers: false, and ends with it', async () => {
    const [a, b, emitter] = [newDeeme(), newDeeme({ workers: false }), newDeeme()];
    const [inA, inB, queued] = [recorder(), recorder(), recorder()];
    await Promise.all([a.on('x', inA), b.on('x', inB), b.on('x', queued, { name: 'q', attempts: 2 })]);
    await emitter.emit('x', 1);
    await Promise.all([a.drain(), b.drain()]);
    expect([inA.calls, inB.calls, queued.calls]).toEqual([[[1]], [[1]], []]);
    await Promise.all([a.close(), b.close()]);
    expect(await emitter.subscribers('x')).toMatchObject([{ name: 'q', delivery: 'queued' }]);
  });

  test('patterns and lists call a handler once per emit', async () => {
    const [deeme, emitter] = [newDeeme(), newDeeme({ app: 'other' })];
    const seen = { one: [], any: [], list: [] };
    const on = (event, name) =>
      deeme.on(event, ({ event }) => seen[name].push(event), { name, context: true, concurrency: 1 });
    await Promise.all([on('order.*', 'one'), on('order.**', 'any'), on(['order.paid', '*.paid', 'order.*'], 'list')]);
    for (const event of ['order', 'order.paid', 'order.1.paid', 'bill.paid', 'orders.x']) await emitter.emit(event);
    await deeme.drain();
    expect(seen).toEqual({
      one: ['order.paid'],
      any: ['order.paid', 'order.1.paid'],
      list: ['order.paid', 'bill.paid'],
    });
  });

  test('with() queues even for this process, and honours id, delay, priority and key', async () => {
    const deeme = newDeeme();
    const [direct, broadcast] = [recorder(), recorder()];
    await Promise.all([deeme.on('x', direct, { name: 'direct' }), deeme.on('x', broadcast)]);
    for (const n of [1, 2]) {
      await deeme.with({ id: 'same' }).emit('x', n);
      await deeme.drain();
    }
    await deeme.with({ delay: '1h', key: 'k' }).emit('x', 'delayed');
    await deeme.with({ key: 'k', priority: 9 }).emit('x', 'behind it');
    await deeme.drain();
    expect([direct.calls, broadcast.calls]).toEqual([[[1]], [[1]]]);
    expect(() => deeme.with({ dely: 1 })).toThrow('Did you mean "delay"?');
  });

  test('after a failed write no handler runs, and repeating the id completes the emit', async () => {
    const backend = storage.backend();
    const deeme = newDeeme({ backend });
    const [a, b, local] = [recorder(), recorder(), recorder()];
    await Promise.all([
      deeme.on('x', a, { name: 'a' }),
      deeme.on('x', b, { name: 'b' }),
      deeme.on('x', local, { delivery: 'local' }),
    ]);
    const { add } = backend.jobs;
    backend.jobs.add = async (jobs) => {
      backend.jobs.add = add;
      return [...(await backend.jobs.add(jobs.slice(0, 1))), new Error('disk full')];
    };
    await expect(deeme.with({ id: 1 }).emit('x')).rejects.toThrow('disk full');
    expect(local.calls).toEqual([]);
    await deeme.with({ id: 1 }).emit('x');
    await deeme.drain();
    expect([a, b, local].map(({ calls }) => calls.length)).toEqual([1, 1, 1]);
  });

  test('a payload that cannot be stored is refused, with nothing stored or run, and no other emit harmed', async () => {
    const deeme = newDeeme({ maxPayloadBytes: 100 });
    const [inline, queued] = [recorder(), recorder()];
    await Promise.all([deeme.on('x', inline), deeme.on('x', queued, { name: 'q', attempts: 1 })]);
    const cyclic = {};
    cyclic.self = cyclic;
    const results = await Promise.allSettled(
      [cyclic, 'fine', 'x'.repeat(100)].map((payload) => deeme.emit('x', payload)),
    );
    expect(results).toMatchObject([
      { reason: withCode('PAYLOAD_UNSTORABLE', 'args[0].self') },
      { status: 'fulfilled' },
      { reason: { code: 'PAYLOAD_TOO_LARGE' } },
    ]);
    await deeme.drain();
    expect([inline.calls, queued.calls]).toEqual([[['fine']], [['fine']]]);
  });

  test('a schema checks every emit, and its error shows no value', async () => {
    const deeme = newDeeme({ schemas: { 'order.*': z.object({ total: z.number() }) } });
    const listener = recorder();
    await deeme.on('order.paid', listener);
    await deeme.emit('order.paid', { total: 1, more: true });
    await expect(deeme.emit('order.paid', { total: 'secret' })).rejects.toMatchObject(
      withCode('PAYLOAD_INVALID', 'at "total"'),
    );
    expect(listener.calls).toEqual([[{ total: 1, more: true }]]);
  });

  test('futures and promises wait for an event from elsewhere, and can be cancelled', async () => {
    const [deeme, emitter] = [newDeeme(), newDeeme()];
    const [future, promise, cancelled] = [deeme.onceFuture('x'), deeme.oncePromise('x'), deeme.onceFuture('x')];
    cancelled.then(String).cancel();
    expect(await deeme.subscribers('x')).toHaveLength(2);
    await emitter.emit('x', 1, 2);
    expect(await Promise.all([future, promise])).toEqual([
      [1, 2],
      [1, 2],
    ]);
    expect(await deeme.hasSubscribers('x')).toBe(false);
    const [unsubscribed, closed] = [deeme.onceFuture('x'), deeme.onceFuture('y')];
    await deeme.unsubscribe('x');
    await deeme.close();
    for (const each of [cancelled, unsubscribed, closed])
      await expect(each).rejects.toMatchObject({ code: 'CANCELLED' });
  });

  test('a reply to a job reaches the promise that was made just before the add', async () => {
    const [asker, replier] = [newDeeme(), newDeeme({ app: 'other' })];
    await replier.worker.work('ask', (id) => replier.emit(`reply.${id}`, id));
    const ask = async (loop) => {
      const replies = [];
      for (const id of range(3).map((n) => `${loop}-${n}`)) {
        const reply = asker.oncePromise(`reply.${id}`);
        await asker.worker.add('ask', id);
        replies.push(...(await reply));
      }
      return replies;
    };
    expect(new Set((await Promise.all(range(10).map(ask))).flat()).size).toBe(30);
  });

  test('close() is not held up by a stream of emits, nor by the handler that calls it', async () => {
    const logger = recordingLogger();
    const deeme = newDeeme({ logger, shutdownTimeout: '20s' });
    await deeme.on('x', () => sleep(20));
    await deeme.on('stop', () => deeme.close());
    const keepEmitting = async (offset) => {
      for (await sleep(offset); ;) await deeme.emit('x');
    };
    const loops = Promise.allSettled([0, 7, 14].map(keepEmitting));
    await sleep(50);
    await deeme.emit('stop');
    await deeme.close();
    expect((await loops).map(({ status }) => status)).toEqual(Array(3).fill('rejected'));
    expect(logger.lines).toEqual([]);
  });

  test('a handler that waits for a reply still gets it during a shutdown', async () => {
    const [deeme, other, started] = [newDeeme(), newDeeme({ app: 'other' }), gate()];
    await deeme.worker.work('q', async () => {
      const reply = deeme.oncePromise('reply');
      await deeme.subscribers('reply').then(started.open);
      return reply;
    });
    const job = await other.worker.add('q');
    await started.opened;
    const closed = deeme.close();
    await other.emit('reply', 1);
    await closed;
    expect(await job.result()).toEqual([1]);
  });

  test('drain() follows a chain of events and jobs, and rejects inside a handler', async () => {
    const deeme = newDeeme();
    const last = recorder();
    await deeme.on('a', () => void deeme.worker.add('b'), { name: 'a', delivery: 'queued' });
    await deeme.worker.work('b', () => void deeme.emitSafe('c'));
    await deeme.on('c', async () => (await sleep(5), last()));
    void deeme.emit('a');
    await deeme.drain();
    expect(last.calls).toHaveLength(1);
    await deeme.on('at once', () => deeme.drain());
    await deeme.on('later', () => sleep(1).then(() => deeme.drain()));
    for (const event of ['at once', 'later'])
      await expect(deeme.emit(event)).rejects.toMatchObject({ code: 'DRAIN_IN_HANDLER' });
  });

  test('drain() from outside waits for an inline handler', async () => {
    const deeme = newDeeme();
    const [started, finish] = [gate(), gate()];
    const order = [];
    await deeme.on('x', async () => (started.open(), await finish.opened, order.push('handler')));
    void deeme.emit('x');
    await started.opened;
    const drained = deeme.drain().then(() => order.push('drain'));
    await sleep(20).then(finish.open);
    await drained;
    expect(order).toEqual(['handler', 'drain']);
  });

  test('interceptors wrap inline, queued and job handlers, and carry what they captured', async () => {
    const log = [];
    let tenant = 'acme';
    const carrying = {
      capture: () => ({ tenant }),
      intercept: (call, next) => (log.push([call.kind, call.handler, call.carrier.tenant]), next()),
    };
    const deeme = newDeeme({ interceptors: [async (_, next) => `<${await next()}>`, carrying] });
    await deeme.on('x', () => {}, { name: 'inline' });
    await deeme.on('y', () => {}, { name: 'queued', attempts: 1 });
    await deeme.worker.work('q', () => 'result');
    const [job] = [deeme.worker.add('q'), deeme.emit('x'), deeme.emit('y')];
    tenant = 'changed';
    await deeme.drain();
    expect(log.sort()).toEqual([
      ['event', 'inline', 'acme'],
      ['event', 'queued', 'acme'],
      ['job', 'q', 'acme'],
    ]);
    expect(await (await job).result()).toBe('<result>');
  });

  test('a subclass is the `this` of its listeners, and concurrent emits are all delivered', async () => {
    class Cat extends Deeme {
      roars = 0;
    }
    const cat = storage.own(new Cat({ app: 'cat', backend: storage.backend(), pollInterval: 50 }));
    await cat.on(
      'roar',
      function () {
        this.roars++;
      },
      { name: 'count' },
    );
    const keeper = newDeeme();
    await Promise.all(range(500).map(() => keeper.emit('roar')));
    await until(() => cat.roars >= 500);
    await cat.drain();
    expect(cat.roars).toBe(500);
  });
});
