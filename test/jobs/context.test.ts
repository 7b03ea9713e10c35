import { AsyncLocalStorage } from 'node:async_hooks';
import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { expect, test } from '@jest/globals';
import { describeBackends } from '../support/backends.js';
import { instancesOn } from '../support/instances.js';
import { until } from '../support/waiting.js';

const TENANTS = ['a', 'b', 'c', 'd'];

test('the empty context is empty even if the package was loaded inside another', async () => {
  const source = new URL('../../src/foundation/empty-context.ts', import.meta.url);
  const program = `
    import { AsyncLocalStorage } from 'node:async_hooks';
    import { createRequire } from 'node:module';
    const tenant = new AsyncLocalStorage();
    const { inEmptyContext } = tenant.run('loader', () => createRequire('${source}')('./empty-context.ts'));
    console.log(String(await tenant.run('caller', () => inEmptyContext(async () => (await 0, tenant.getStore())))));`;
  const args = ['--import', 'tsx', '--input-type=module', '--eval', program];
  expect((await promisify(execFile)(process.execPath, args)).stdout.trim()).toBe('undefined');
});

describeBackends('async context', (storage) => {
  const { newDeeme, newWorker } = instancesOn(storage);
  const tenant = new AsyncLocalStorage();

  test('a queued handler, its interceptor and its error event see neither a caller nor an earlier job', async () => {
    const seen = [];
    const look = (who) => {
      seen.push(tenant.getStore());
      tenant.enterWith(who);
    };
    const deeme = await tenant.run('boot', async () => {
      const deeme = newDeeme({
        interceptors: [(call, next) => (call.lag !== undefined && look('interceptor'), next())],
      });
      const fail = () => Promise.reject(new Error('no'));
      await deeme.catch(() => look('error listener'));
      await deeme.worker.work('q', fail, { concurrency: 1, attempts: 1, timeout: '1m' });
      await deeme.on('x', fail, { name: 'x', concurrency: 1, attempts: 1 });
      return deeme;
    });
    for (const name of TENANTS) await tenant.run(name, () => Promise.all([deeme.worker.add('q'), deeme.emit('x')]));
    await tenant.run('drainer', () => deeme.drain());
    expect(seen).toEqual(new Array(16).fill(undefined));
  });

  test('claims, polls, renewals, outcomes and schedules belong to no caller', async () => {
    const backend = storage.backend();
    const seen = new Set();
    const calls = { claim: 'jobs', survey: 'jobs', renew: 'jobs', settle: 'jobs', list: 'schedules' };
    for (const [method, store] of Object.entries(calls)) {
      const original = backend[store][method].bind(backend[store]);
      const spy = (...args) => (seen.add(`${method} as ${tenant.getStore()}`), original(...args));
      backend[store] = new Proxy(backend[store], { get: (real, name) => (name === method ? spy : real[name]) });
    }
    await tenant.run('a', async () => {
      const worker = newWorker({ backend });
      await worker.work('q', () => until(() => [...seen].some((call) => call.startsWith('renew'))));
      await (await worker.add('q', 0, { delay: 20 })).result();
    });
    expect(seen).toEqual(new Set(Object.keys(calls).map((method) => `${method} as undefined`)));
  });

  test('inline handlers and pulled jobs see their caller, and one pulled job does not reach the next', async () => {
    const seen = [];
    const deeme = newDeeme();
    await deeme.on('x', () => void seen.push(tenant.getStore()), { name: 'x' });
    await tenant.run('emitter', () => deeme.emit('x'));
    await deeme.worker.work('q', () => (seen.push(tenant.getStore()), tenant.enterWith('job')), { manual: true });
    await deeme.worker.addMany('q', [1, 2]);
    await deeme.worker.dequeueAll('q');
    await tenant.run('puller', () => deeme.worker.processAll());
    expect(seen).toEqual(['emitter', 'puller', 'puller']);
  });
});
