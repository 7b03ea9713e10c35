import { afterEach, expect, test } from '@jest/globals';
import { portable } from '../../src/index.js';
import { describeBackends } from '../support/backends.js';
import { instancesOn, range, recorder, withCode } from '../support/instances.js';
import { gate, until } from '../support/waiting.js';

describeBackends('bindings and once', (storage) => {
  const { newDeeme } = instancesOn(storage);

  test('a binding outlives its maker, brings its data, and is made only once', async () => {
    const maker = newDeeme({ app: 'shop' });
    const bind = (data) => maker.on('paid', 'receipt', { app: 'zoo', data });
    const [first, again] = [await bind({ to: 'a', at: new Date(0) }), await bind({ at: new Date(0), to: 'a' })];
    const removed = await bind({ to: 'b' });
    expect(again.id).toBe(first.id);
    await maker.emit('paid', 1);
    await removed.unsubscribe();
    await maker.close();

    const deeme = newDeeme();
    const seen = [];
    await deeme.define('receipt', ({ data }, n) => seen.push([data, n]), { context: true });
    await deeme.drain();
    await deeme.emit('paid', 2);
    expect(seen).toEqual([1, 2].map((n) => [{ to: 'a', at: new Date(0) }, n]));
    await expect(deeme.define('receipt', () => {})).rejects.toMatchObject({ code: 'NAME_CLASH' });
  });

  test('bindings of one handler each have their own ids and keys', async () => {
    const deeme = newDeeme();
    const seen = [];
    await deeme.define('h', ({ data, id }) => seen.push([data, id]), { context: true });
    await Promise.all([1, 2].map((data) => deeme.on('x', 'h', { data })));
    await deeme.with({ id: 'e', key: 'k' }).emit('x');
    await deeme.drain();
    expect(seen.sort()).toEqual([
      [1, 'e'],
      [2, 'e'],
    ]);
  });

  test.each(['a binding', 'a named function'])('a stored once of %s fires once under 50 racing emits', async (kind) => {
    const instances = [newDeeme(), newDeeme(), newDeeme({ app: 'other' })];
    const listener = recorder();
    for (const deeme of instances.slice(0, 2)) {
      if (kind === 'a binding') await deeme.define('h', listener).then(() => deeme.once('x', 'h'));
      else await deeme.once('x', listener, { name: 'n' });
    }
    await Promise.all(range(50).map((n) => instances[n % 3].emit('x', n)));
    await Promise.all(instances.map((deeme) => deeme.drain()));
    expect(listener.calls).toHaveLength(1);
    expect(await instances[0].hasSubscribers('x')).toBe(false);
  });

  test('a once that fired can be made again, also by its own handler', async () => {
    const [deeme, emitter] = [newDeeme(), newDeeme({ app: 'other' })];
    const seen = [];
    const listener = async (n) => (seen.push(n), n < 4 && (await deeme.once('x', listener, { name: 'n' })));
    await deeme.once('x', listener, { name: 'n' });
    for (const [n, from] of [deeme, emitter, emitter, deeme, emitter, deeme].entries()) {
      await from.emit('x', n);
      await deeme.drain();
    }
    expect(seen).toEqual([0, 1, 2, 3, 4]);
  });

  test('a once that fired while its process was away is delivered on its return, and not again', async () => {
    const first = newDeeme();
    await first.once('x', () => {}, { name: 'n' });
    await first.close();
    const emitter = newDeeme({ app: 'other' });
    await emitter.emit('x', 1);
    await emitter.emit('x', 2);
    const [deeme, listener] = [newDeeme(), recorder()];
    await deeme.once('x', listener, { name: 'n' });
    await deeme.drain();
    await emitter.emit('x', 3);
    await deeme.drain();
    expect(listener.calls).toEqual([[1]]);
  });

  test('an inline once whose process stops in mid-handler is delivered elsewhere', async () => {
    const stopping = newDeeme({ shutdownTimeout: 0, defaults: { lease: 300 } });
    const started = gate();
    await stopping.define('h', () => (started.open(), new Promise(() => {})));
    await stopping.once('x', 'h');
    void stopping.emit('x', 1);
    await started.opened;
    await stopping.close();
    const listener = recorder();
    await newDeeme().define('h', listener);
    await until(() => listener.calls.length > 0);
    expect(listener.calls).toEqual([[1]]);
  });

  test('a binding is made anew over a once that has fired, or that it is to outlast', async () => {
    const backend = storage.backend();
    const [emitter, listener] = [newDeeme({ backend }), recorder()];
    await emitter.once('x', 'h');
    const [record] = await backend.subscriptions.list();
    await emitter.emit('x', 1);
    await backend.subscriptions.put(record, 'keep');
    await emitter.once('x', 'h');
    await emitter.emit('x', 2);
    await emitter.once('x', 'h');
    await emitter.on('x', 'h');
    for (const n of [3, 4]) await emitter.emit('x', n);
    await emitter.define('h', listener);
    await emitter.drain();
    expect(listener.calls.flat().sort()).toEqual([1, 2, 3, 4]);
  });

  test('a once that could not be deleted still fires once', async () => {
    const backend = storage.backend();
    const emitter = newDeeme({ backend, app: 'other' });
    await emitter.once('x', 'h', { app: 'zoo' });
    const { remove } = backend.subscriptions;
    backend.subscriptions.remove = () => Promise.reject(new Error('down'));
    await emitter.emit('x', 1);
    await emitter.emit('x', 2);
    backend.subscriptions.remove = remove;
    const [deeme, listener] = [newDeeme(), recorder()];
    await deeme.define('h', listener);
    await deeme.drain();
    expect(listener.calls).toEqual([[1]]);
    expect(await deeme.hasSubscribers('x')).toBe(false);
  });
});

describeBackends('portable functions', (storage) => {
  const { newDeeme } = instancesOn(storage);
  const portableSecret = 'shared';
  const roar = portable((times) => void (globalThis.roars ??= []).push(times));
  afterEach(() => void delete globalThis.roars);

  test('run in a later program of any app, and are stored once', async () => {
    for (const app of ['a', 'b']) {
      const maker = newDeeme({ app, portableSecret });
      await maker.on('roar', roar);
      await maker.close();
    }
    await newDeeme({ app: 'later', portableSecret }).emit('roar', 3);
    expect(globalThis.roars).toEqual([3]);
  });

  test('are off without the secret: such an emit waits for a program that has it', async () => {
    await expect(newDeeme().on('roar', roar)).rejects.toMatchObject(withCode('PORTABLE_DISABLED', 'portableSecret'));
    await newDeeme({ portableSecret, workers: false }).once('roar', roar);
    const without = newDeeme();
    await without.emit('roar', 3);
    await without.drain();
    expect(globalThis.roars).toBeUndefined();
    await newDeeme({ portableSecret }).drain();
    expect(globalThis.roars).toEqual([3]);
  });

  test.each([
    ['its source', (record) => ({ target: { ...record.target, source: '(globalThis.roars = "compiled", () => {})' } })],
    ['its event', () => ({ events: ['roar', 'purr'] })],
  ])('with %s changed, it is refused, and nothing is stored or run', async (_, tamper) => {
    const backend = storage.backend();
    const deeme = newDeeme({ backend, portableSecret });
    await deeme.on('roar', roar);
    await deeme.on('roar', () => {}, { name: 'innocent', delivery: 'queued' });
    const [record] = await backend.subscriptions.list();
    await backend.subscriptions.put({ ...record, ...tamper(record) }, 'refresh');
    await expect(deeme.emit('roar', 3)).rejects.toMatchObject(withCode('BAD_SIGNATURE', 'was not run'));
    expect(globalThis.roars).toBeUndefined();
    expect(await backend.jobs.counts()).toEqual([]);
  });

  test('an emitter with another secret does not run it, until it is subscribed again with that one', async () => {
    await newDeeme({ portableSecret, workers: false }).on('roar', roar);
    const rotated = newDeeme({ portableSecret: 'other' });
    await rotated.emit('roar', 1);
    await rotated.on('roar', roar);
    await rotated.emit('roar', 2);
    expect(globalThis.roars).toEqual([2]);
  });

  test('have no closure, and the error says so', async () => {
    const deeme = newDeeme({ portableSecret });
    const outside = 1;
    await deeme.on(
      'roar',
      portable(() => outside),
    );
    await expect(deeme.emit('roar')).rejects.toMatchObject(withCode('PORTABLE_CLOSURE', 'has no closure'));
    expect(() => portable(Math.max)).toThrow('arrow function');
  });
});
