import { expect, test } from '@jest/globals';
import { Deeme, MongoBackend } from '../../src/index.js';
import { describeBackends } from '../support/backends.js';
import { instancesOn, range, recorder, recordingLogger, withCode } from '../support/instances.js';
import { until } from '../support/waiting.js';

test.each([
  [{ retension: '1h' }, 'Unknown option "retension" in Deeme. Did you mean "retention"?'],
  [{ defaults: { concurency: 1 } }, 'Unknown option "defaults.concurency" in Deeme. Did you mean "concurrency"?'],
  [{ defaults: { attempts: 0 } }, '"defaults.attempts" in Deeme must be a whole number from 1 up'],
  [{ defaults: { rateLimit: { max: 1 } } }, 'must be { max, per }'],
  [{ backend: 'mongo' }, 'must be a Backend'],
  [{ schemas: { x: {} } }, 'Standard Schemas'],
  [{ backend: new MongoBackend({ uri: 'mongodb://127.0.0.1/unused' }) }, '"app" is required'],
])('bad options fail at once: %#', (options, message) => {
  expect(() => new Deeme(options)).toThrow(message);
});

describeBackends('subscriptions', (storage) => {
  const { newDeeme } = instancesOn(storage);

  /** Leaves a stored subscription with no process. */
  async function subscribeAndLeave(event, options, appOptions) {
    const deeme = newDeeme(appOptions);
    await deeme.on(event, () => {}, options);
    await deeme.close();
  }

  test('subscribers covers all apps, oldest first', async () => {
    const [zoo, shop] = [newDeeme(), newDeeme({ app: 'shop' })];
    const first = await shop.on('a.*', () => {}, { name: 'first' });
    await zoo.on('a.b', function second() {});
    await zoo.on('a.b', function third() {}, { delivery: 'local' });
    expect(await zoo.subscribers('a.b')).toMatchObject([
      { id: first.id, event: 'a.*', app: 'shop', name: 'first', delivery: 'direct' },
      { event: 'a.b', app: 'zoo', name: 'second', delivery: 'broadcast' },
      { name: 'third', delivery: 'local' },
    ]);
    expect([await shop.hasSubscribers('a.c'), await shop.hasSubscribers('b')]).toEqual([true, false]);
  });

  test('unsubscribe takes a subscription, a listener or nothing, and touches only this app', async () => {
    const [zoo, shop] = [newDeeme(), newDeeme({ app: 'shop' })];
    const [a, b, c, d, other] = range(5).map(() => recorder());
    await shop.on('x', other, { name: 'other' });
    const [ofA, ofB] = await Promise.all([
      zoo.on('x', a),
      zoo.on('x', b, { name: 'b' }),
      zoo.on('x', c),
      zoo.on('x', d),
    ]);
    await zoo.emit('x', 0);
    void ofA.unsubscribe();
    void zoo.unsubscribe('x', ofB);
    void zoo.unsubscribe('x', c);
    await zoo.emit('x', 1);
    await zoo.unsubscribe('x', (await zoo.subscribers('x'))[0]);
    await zoo.unsubscribe('x');
    await zoo.emit('x', 2);
    await shop.drain();
    expect([a, b, c, d, other].map(({ calls }) => calls.flat())).toEqual([[0], [0], [0], [0, 1], [0, 1, 2]]);
  });

  test('changes that nobody awaits apply in the order of their calls', async () => {
    const deeme = newDeeme();
    const [removed, kept] = [recorder(), recorder()];
    void deeme.on('x', removed, { name: 'same' });
    void deeme.unsubscribe('x');
    void deeme.on('x', kept, { name: 'same' });
    await deeme.emit('x');
    expect([removed.calls.length, kept.calls.length]).toEqual([0, 1]);
  });

  test('reset deletes subscriptions and their waiting deliveries, and no jobs', async () => {
    await subscribeAndLeave('x', { name: 'tiger' });
    await subscribeAndLeave('x', { name: 'till' }, { app: 'shop' });
    const backend = storage.backend();
    const deeme = newDeeme({ backend });
    await deeme.once('x', 'absent handler');
    await deeme.emit('x');
    await deeme.worker.add('q');
    await deeme.reset();
    expect(await deeme.subscribers('x')).toMatchObject([{ app: 'shop' }]);
    expect(await backend.jobs.queueNames(['waiting'])).toHaveLength(2);
    await deeme.reset({ allApps: true });
    expect(await deeme.hasSubscribers('x')).toBe(false);
    expect(await backend.jobs.queueNames(['waiting'])).toEqual(['q']);
  });

  test('a name is used once in a process', async () => {
    const deeme = newDeeme();
    const results = await Promise.allSettled(['x', 'y'].map((event) => deeme.on(event, () => {}, { name: 'same' })));
    expect(results[1].reason).toMatchObject(withCode('NAME_CLASH', '"same"'));
    await expect(deeme.on('x', () => {}, { name: 'same' })).rejects.toMatchObject({ code: 'NAME_CLASH' });
    await expect(deeme.on('x', () => {}, { name: 'new', renamedFrom: 'same' })).rejects.toMatchObject({
      code: 'NAME_CLASH',
    });
    expect(await deeme.subscribers('x')).toHaveLength(1);
  });

  test('renamedFrom takes over the backlog, in its key order, and nothing is delivered twice', async () => {
    await subscribeAndLeave('x', { name: 'old' });
    const emitter = newDeeme({ app: 'other' }).with({ key: 'k' });
    await emitter.emit('x', 1);
    await subscribeAndLeave('x', { name: 'new', renamedFrom: 'old' }, { workers: false });
    await emitter.emit('x', 2);
    const deeme = newDeeme();
    const listener = recorder();
    await deeme.on('x', listener, { name: 'new' });
    await deeme.drain();
    expect(listener.calls).toEqual([[1], [2]]);
    expect(await deeme.subscribers('x')).toMatchObject([{ name: 'new' }]);
  });

  test('renamedFrom also takes over when the new name already exists', async () => {
    await subscribeAndLeave('x', { name: 'old' });
    await newDeeme().emit('x', 1);
    await subscribeAndLeave('x', { name: 'new' });
    const deeme = newDeeme();
    const listener = recorder();
    await deeme.on('x', listener, { name: 'new', renamedFrom: ['old'] });
    await deeme.drain();
    expect(listener.calls).toEqual([[1]]);
  });

  test('a subscription keeps its backlog when its list of events grows', async () => {
    await subscribeAndLeave('order.paid', { name: 'audit' });
    await newDeeme().emit('order.paid', 1);
    const deeme = newDeeme();
    const listener = recorder();
    await deeme.on(['order.*', 'refund'], listener, { name: 'audit' });
    await deeme.drain();
    expect(listener.calls).toEqual([[1]]);
    expect(await deeme.subscribers('order.paid')).toHaveLength(1);
  });

  test('a backlog has one heir, when a subscription is split in two', async () => {
    await subscribeAndLeave(['a', 'b'], { name: 'old' });
    const deeme = newDeeme();
    const [a, b] = [recorder(), recorder()];
    const heirs = [
      deeme.on('a', a, { name: 'A', renamedFrom: 'old' }),
      deeme.on('b', b, { name: 'B', renamedFrom: 'old' }),
    ];
    expect((await Promise.allSettled(heirs))[1].reason).toMatchObject(withCode('NAME_CLASH', 'two "renamedFrom"'));
    await deeme.on('b', b, { name: 'B' });
    for (const event of ['a', 'b']) await deeme.with({ priority: 1 }).emit(event, event);
    await deeme.drain();
    expect([a.calls, b.calls]).toEqual([[['a']], [['b']]]);
  });

  test('a broadcast subscription that expired in an outage still collects, and one whose process is gone is deleted', async () => {
    const backend = storage.backend();
    const [holder, emitter, listener] = [newDeeme({ backend }), newDeeme({ app: 'other' }), recorder()];
    await holder.on('x', listener);
    const [record] = await backend.subscriptions.list();
    const expired = { ...record, seenAt: backend.now() - 60_000 };
    await backend.subscriptions.put(expired, 'refresh');
    await backend.subscriptions.put({ ...expired, id: 'gone', queue: 'deeme:broadcast:gone', expireAfter: 50 }, 'keep');
    await emitter.emit('x', 1);
    await holder.drain();
    expect(listener.calls).toEqual([[1]]);
    await until(async () => (await emitter.subscribers('x'), (await backend.subscriptions.list()).length === 1));
    await emitter.drain();
    expect(await backend.jobs.queueNames(['waiting'])).toEqual([]);
  });

  test('an unheld subscription goes dormant, then stops collecting, and keeps what it has', async () => {
    await subscribeAndLeave('x', { name: 'gone', expireAfter: '3s' });
    const logger = recordingLogger();
    const emitter = newDeeme({ app: 'other', dormantAfter: 10, logger });
    await until(async () => (await emitter.subscribers('x'))[0].dormant);
    await emitter.emit('x', 'kept');
    await until(async () => !(await emitter.hasSubscribers('x')));
    await emitter.emit('x', 'dropped');
    expect(logger.lines).toEqual(['still collects', 'no longer collects'].map(expect.stringContaining));
    const deeme = newDeeme();
    const listener = recorder();
    await deeme.on('x', listener, { name: 'gone' });
    await deeme.drain();
    expect(listener.calls).toEqual([['kept']]);
  });

  test('a held subscription is renewed, and follows when a replica makes it anew', async () => {
    const [holder, replica] = [newDeeme({ defaults: { lease: 600 } }), newDeeme({ workers: false })];
    const listener = recorder();
    await holder.on('x', listener, { name: 'n' });
    await replica.unsubscribe('x');
    await replica.on('x', () => {}, { name: 'n', delivery: 'queued' });
    await replica.emit('x', 1);
    await until(() => listener.calls.length > 0);
    expect(listener.calls).toEqual([[1]]);
  });

  test('bad names and options are refused', async () => {
    const deeme = newDeeme();
    const refusals = [
      [deeme.emit('a.*'), 'is a pattern'],
      [deeme.emit('x'.repeat(257)), 'the limit is 256'],
      [deeme.emit(undefined), 'must be a string'],
      [deeme.emit('a\nb'), 'control characters'],
      [deeme.on('order*', () => {}), 'whole segment'],
      [deeme.on([], () => {}), 'is empty'],
      [deeme.on('x', 5), 'must be a function'],
      [deeme.on('x', () => {}, { attempts: 3 }), 'needs a "name"'],
      [deeme.on('error', () => {}, { name: 'n', delivery: 'queued' }), 'never leaves its process'],
      [deeme.on('x', () => {}, { delivery: 'local', attempts: 2 }), '"attempts" means nothing'],
      [deeme.on('x', () => {}, { delivery: 'later' }), 'one of "direct"'],
    ];
    await Promise.all(refusals.map(([call, text]) => expect(call).rejects.toThrow(text)));
    expect(await deeme.hasSubscribers('x')).toBe(false);
  });
});
