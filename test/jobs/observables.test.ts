import { AsyncLocalStorage } from 'node:async_hooks';
import { getEventListeners } from 'node:events';
import { expect, test } from '@jest/globals';
import { defer, delay, EMPTY, map, Observable, of, tap, throwError } from 'rxjs';
import { portable } from '../../src/index.js';
import { describeBackends } from '../support/backends.js';
import { instancesOn } from '../support/instances.js';
import { gate, until } from '../support/waiting.js';

const passOn = (_, next) => next();
const later = (...values) => of(...values).pipe(delay(1));

/** Gives one value and never ends. Its teardown throws. */
function endless() {
  const [subscribed, unsubscribed] = [gate(), gate()];
  const source = new Observable((subscriber) => {
    subscriber.next('half');
    subscribed.open();
    return () => {
      unsubscribed.open();
      throw new Error('teardown');
    };
  });
  return { source, subscribed: subscribed.opened, unsubscribed: unsubscribed.opened };
}

describeBackends('a handler that returns an Observable', (storage) => {
  const { newDeeme, newWorker } = instancesOn(storage);
  const withAndWithoutInterceptors = test.each([[[]], [[passOn]]]);

  withAndWithoutInterceptors('gives its job the last value, or its error (interceptors: %p)', async (interceptors) => {
    const worker = newWorker({ interceptors });
    const handlers = {
      plain: () => later(1, 2),
      promised: async () => later(3),
      empty: () => EMPTY,
      failing: () => throwError(() => new Error('refused')),
    };
    await worker.work('q', (kind) => handlers[kind](), { attempts: 1 });
    const jobs = await worker.addMany('q', Object.keys(handlers));
    const results = await Promise.all(jobs.map((job) => job.result().catch((error) => error.cause.message)));
    expect(results).toEqual([2, 3, undefined, 'refused']);
  });

  test('is run for a pulled job and for a portable function', async () => {
    const worker = newWorker({ portableSecret: 's'.repeat(32) });
    await worker.work('pulled', () => later(1), { manual: true });
    await worker.add('pulled');
    expect(await (await worker.dequeue('pulled')).process()).toBe(1);
    await worker.add(
      'code',
      portable((source) => source),
    );
    expect(await (await worker.dequeue('code')).process(later(2))).toBe(2);
  });

  withAndWithoutInterceptors('is awaited by an emit, in order (interceptors: %p)', async (interceptors) => {
    const deeme = newDeeme({ interceptors });
    const ended = [];
    const work = (name) => later(name).pipe(tap(() => ended.push(name)));
    await deeme.on('x', () => work('plain'));
    await deeme.on('x', async () => work('promised'));
    await deeme.once('x', () => work('once'));
    await deeme.once('x', async () => work('stored once'), { name: 'first' });
    await deeme.on('x', () => work('context'), { context: true });
    await deeme.on('x', () => throwError(() => new Error('refused')));
    await expect(deeme.emit('x')).rejects.toThrow('refused');
    expect(ended).toEqual(['plain', 'promised', 'once', 'stored once', 'context']);
  });

  test('is run, and retried, for a queued event', async () => {
    const deeme = newDeeme();
    let runs = 0;
    const handler = async () => defer(() => (++runs === 1 ? throwError(() => new Error('once')) : later(1)));
    await deeme.on('x', handler, { name: 'h', delivery: 'queued', backoff: 0 });
    await deeme.emit('x');
    await until(() => runs === 2);
  });

  test('runs inside its interceptors, which may return one too', async () => {
    const tenant = new AsyncLocalStorage();
    const shout = (_, next) => defer(next).pipe(map((text) => text.toUpperCase()));
    const worker = newWorker({ interceptors: [shout, (_, next) => tenant.run('a', next)] });
    await worker.work('q', async () => defer(() => of(tenant.getStore())));
    expect(await (await worker.add('q')).result()).toBe('A');
  });

  test.each([
    ['timeout', 'dead'],
    ['cancel', 'cancelled'],
    ['shutdown', 'waiting'],
  ])('is unsubscribed by a %s, and its job is %s', async (ending, state) => {
    const worker = newWorker({ shutdownTimeout: 20 });
    const { source, subscribed, unsubscribed } = endless();
    await worker.work('q', () => source, { attempts: 1, ...(ending === 'timeout' && { timeout: 20 }) });
    const job = await worker.add('q');
    await subscribed;
    if (ending === 'cancel') await job.cancel();
    const reader = newWorker();
    await reader.job('q', job.id);
    if (ending === 'shutdown') await worker.close();
    await unsubscribed;
    await until(async () => (await reader.job('q', job.id)).state === state);
  });

  test('inline, it leaves no listener on the signal, and one that never ends fails at shutdown', async () => {
    const deeme = newDeeme({ shutdownTimeout: 20 });
    let signal;
    await deeme.on('short', (context) => ((signal = context.signal), later(1)), { context: true });
    await deeme.emit('short');
    expect(getEventListeners(signal, 'abort')).toEqual([]);
    const { source, subscribed, unsubscribed } = endless();
    await deeme.on('x', () => source);
    const emitted = deeme.emit('x').catch((error) => error);
    await subscribed;
    await deeme.close();
    await unsubscribed;
    expect(await emitted).toBe(signal.reason);
  });
});
