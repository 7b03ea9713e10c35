import { expect, test } from '@jest/globals';
import { z } from 'zod';
import { DeemeAdmin, portable } from '../../src/index.js';
import { describeBackends } from '../support/backends.js';
import { instancesOn, recorder, recordingLogger } from '../support/instances.js';
import { gate, until } from '../support/waiting.js';
import { withStore } from '../support/with-store.js';

describeBackends('what must not go wrong in silence', (storage) => {
  const { newDeeme } = instancesOn(storage);

  test.each([
    ['emitSafe', (deeme) => deeme],
    ['an emit with options', (deeme) => deeme.with({ key: 'k' })],
  ])('%s stores and checks the arguments as they were at the call', async (_, emitterOf) => {
    const deeme = newDeeme({ schemas: { x: z.object({ n: z.number().max(2) }) } });
    const listener = recorder();
    void deeme.on('x', listener, { name: 'n', concurrency: 1 });
    for (const row = { n: 0 }; row.n < 3; row.n++) void emitterOf(deeme).emitSafe('x', row);
    await deeme.drain();
    expect(listener.calls.map(([{ n }]) => n).sort()).toEqual([0, 1, 2]);
  });

  test('a payload that cannot be encoded is an error only if a delivery must be stored', async () => {
    const [deeme, listener] = [newDeeme(), recorder()];
    await deeme.on('x', listener, { name: 'inline' });
    await deeme.emit('x', () => {});
    await deeme.on('x', () => {}, { name: 'stored', delivery: 'queued' });
    await expect(deeme.emit('x', () => {})).rejects.toMatchObject({ code: 'PAYLOAD_UNSTORABLE' });
    expect(listener.calls).toHaveLength(1);
  });

  test("a portable function with another app's secret is queued for that app", async () => {
    const [shop, reports, listener] = [
      newDeeme({ portableSecret: 'shop' }),
      newDeeme({ app: 'reports', portableSecret: 'reports' }),
      recorder(),
    ];
    await shop.on('x', listener, { name: 'receipt' });
    await reports.on(
      '**',
      portable((n) => void (globalThis.reported = n)),
    );
    globalThis.reported = undefined;
    await shop.emit('x', 7);
    await reports.drain();
    expect([listener.calls, globalThis.reported]).toEqual([[[7]], 7]);
  });

  test.each(['binding', 'named listener'])('a %s that is removed while it runs is not retried', async (kind) => {
    const [deeme, other, started, removed] = [newDeeme(), newDeeme({ workers: false }), gate(), gate()];
    let calls = 0;
    const fail = async () => {
      calls++;
      started.open();
      await removed.opened;
      throw new Error('no');
    };
    if (kind === 'binding') await deeme.define('hook', fail, { backoff: 0 });
    await (kind === 'binding' ? deeme.on('x', 'hook') : deeme.on('x', fail, { name: 'hook', backoff: 0 }));
    await other.emit('x');
    await started.opened;
    await other.unsubscribe('x');
    removed.open();
    await deeme.drain();
    expect([calls, await new DeemeAdmin(deeme).queues()]).toEqual([1, []]);
  });

  test('the bindings of a handler that no process defines are logged once, and shown as dormant', async () => {
    const logger = recordingLogger();
    const [deeme, worker] = [newDeeme({ dormantAfter: '1s', logger }), newDeeme({ dormantAfter: 300 })];
    await worker.define('hook', () => {});
    await deeme.on('x', 'hook');
    await deeme.on('x', 'hoook');
    await until(async () => (await deeme.subscribers('x'))[1].dormant);
    for (let n = 0; n < 3; n++) await deeme.emit('x');
    await deeme.drain();
    expect(logger.lines).toEqual([expect.stringContaining('handler "hoook" of app "zoo" are dormant')]);
    const admin = new DeemeAdmin(deeme);
    expect(await admin.subscriptions({ dormant: true })).toMatchObject([{ name: 'hoook', waiting: 3 }]);
    expect(await admin.subscriptions()).toHaveLength(2);
  });

  test.each(['binding', 'named listener'])('a once of a %s fires once although deletes fail', async (kind) => {
    let failures = 0;
    const backend = withStore(storage.backend(), 'subscriptions', (store) => ({
      remove: (...args) => (failures-- > 0 ? Promise.reject(new Error('away')) : store.remove(...args)),
    }));
    const [deeme, listener] = [newDeeme({ backend, defaults: { attempts: 1 } }), recorder()];
    if (kind === 'binding') await deeme.define('welcome', listener);
    await (kind === 'binding' ? deeme.once('x', 'welcome') : deeme.once('x', listener, { name: 'welcome' }));
    failures = 2;
    await deeme.emit('x', 1);
    await deeme.drain();
    const admin = new DeemeAdmin(deeme);
    for (const { name } of await admin.queues()) await admin.removeAll(name, 'done');
    await deeme.emit('x', 2);
    await deeme.drain();
    expect([listener.calls, await deeme.hasSubscribers('x')]).toEqual([[[1]], false]);
  });
});
