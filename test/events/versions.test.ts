import { expect, test } from '@jest/globals';
import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { DeemeAdmin, DeemeModule, DeemeService, OnEvent } from '../../src/index.js';
import { describeBackends } from '../support/backends.js';
import { instancesOn, range, recorder, recordingLogger } from '../support/instances.js';
import { gate, sleep, until } from '../support/waiting.js';
import { withStore } from '../support/with-store.js';

const SHORT = { defaults: { lease: 900 } };

describeBackends('while versions of an app mix', (storage) => {
  const { newDeeme } = instancesOn(storage);
  const newApi = () => newDeeme({ app: 'api' });

  /** A replica whose handler "mail" lists `events`. `heard` holds its calls, as "event argument". */
  async function replica(events, { heard = [], work, ...rest } = {}, appOptions = {}) {
    const deeme = newDeeme(appOptions);
    const handle = async ({ event, attempt }, n) => {
      heard.push(`${event} ${n}${attempt > 1 ? ` (attempt ${attempt})` : ''}`);
      await work?.();
    };
    const subscription = await deeme.on(events, handle, { name: 'mail', context: true, delivery: 'queued', ...rest });
    return { deeme, heard, subscription };
  }

  async function stackedReplica(lists, heard, appOptions = {}) {
    class Audit {
      log({ event }, n) {
        heard.push(`${event} ${n}`);
      }
    }
    for (const list of lists) {
      OnEvent(list, { context: true, delivery: 'queued' })(Audit.prototype, 'log', { value: Audit.prototype.log });
    }
    class App {}
    const options = { app: 'zoo', backend: storage.backend(), pollInterval: 50, logger: recordingLogger() };
    Module({ imports: [DeemeModule.forRoot({ ...options, ...appOptions })], providers: [Audit] })(App);
    return storage.own(await NestFactory.createApplicationContext(App, { logger: false, abortOnError: false }));
  }

  const backlogOf = async (api) => (await new DeemeAdmin(api).queues()).filter(({ kind }) => kind === 'event');
  const settled = (api) =>
    until(async () => (await api.hub.engine.runtime.backend.jobs.queueNames(['waiting', 'running'])).length === 0);

  test('a burst that two lists match is delivered once', async () => {
    const heard = [];
    await replica('paid', { heard });
    await replica(['paid', 'refunded'], { heard });
    const api = newApi();
    await Promise.all(range(50).map((n) => api.emit('paid', n)));
    await settled(api);
    expect(heard.sort()).toEqual(
      range(50)
        .map((n) => `paid ${n}`)
        .sort(),
    );
    expect(await api.subscribers('paid')).toHaveLength(1);
  });

  test('an emit runs inline where its list is, and is queued for another list of the handler', async () => {
    const old = await replica('order.*', { delivery: 'direct' });
    const canary = await replica('order.paid', { delivery: 'direct' });
    await canary.deeme.emit('order.paid', 1);
    await old.deeme.emit('order.paid', 2);
    expect([old.heard, canary.heard]).toEqual([['order.paid 2'], ['order.paid 1']]);
    await canary.deeme.emit('order.refunded', 3);
    await settled(old.deeme);
    await canary.deeme.close();
    await old.deeme.emit('order.refunded', 4);
    expect([old.heard, canary.heard]).toEqual([
      ['order.paid 2', 'order.refunded 3', 'order.refunded 4'],
      ['order.paid 1'],
    ]);
  });

  test.each(['one after the other', 'together'])(
    'lists that boot %s each get their own events, in the order of one key',
    async (how) => {
      const order = [];
      const boots = [['a', 'b'], ['b', 'c'], ['d']].map((events) => async () => {
        const heard = [];
        await replica(events, { heard, work: () => order.push(heard.at(-1)) });
        return { events, heard };
      });
      const replicas = [];
      if (how === 'together') replicas.push(...(await Promise.all(boots.map((boot) => boot()))));
      else for (const boot of boots) replicas.push(await boot());
      const api = newApi();
      const emitted = range(16).map((n) => ['abcd'[(n * 3) % 4], n]);
      for (const [event, n] of emitted) await api.with({ key: 'k' }).emit(event, n);
      await settled(api);
      expect(order).toEqual(emitted.map((emit) => emit.join(' ')));
      for (const { events, heard } of replicas) expect(events).toEqual(expect.arrayContaining(heard.map(([e]) => e)));
      expect(await backlogOf(api)).toHaveLength(1);
    },
  );

  test('a delivery waits for a replica that lists it, claimed once and with no attempt spent', async () => {
    await replica(['paid', 'refunded'], {}, { workers: false });
    let claimed = 0;
    const count = (result) => ((claimed += result.jobs.length), result);
    const backend = withStore(storage.backend(), 'jobs', (jobs) => ({
      claim: (...args) => jobs.claim(...args).then(count),
      claimReserved: (...args) => jobs.claimReserved(...args).then(count),
    }));
    const old = await replica('paid', {}, { backend });
    const api = newApi();
    await api.emit('refunded', 1);
    await api.emit('paid', 2);
    for (let n = 0; n < 5; n++) await old.deeme.drain();
    expect([old.heard, claimed]).toEqual([['paid 2'], 2]);
    const fresh = await replica(['paid', 'refunded']);
    await settled(api);
    expect(fresh.heard).toEqual(['refunded 1']);
  });

  test('a backend that cannot reserve jobs passes them on too', async () => {
    const plain = () => ({ backend: withStore(storage.backend(), 'jobs', () => ({ claimReserved: undefined })) });
    await replica('refunded', {}, { workers: false });
    const old = await replica('paid', {}, plain());
    await old.deeme.emit('refunded', 1);
    await until(async () => (await backlogOf(old.deeme))[0].running === 1);
    const fresh = await replica('refunded', {}, plain());
    await settled(old.deeme);
    expect([old.heard, fresh.heard]).toEqual([[], ['refunded 1']]);
  });

  test('a list that nobody holds stops collecting; its delivery is dead, frees its key, and can be retried', async () => {
    await (await replica(['paid', 'refunded'], {}, SHORT)).deeme.close();
    const api = newApi();
    await api.with({ key: 'k' }).emit('refunded', 1);
    await api.with({ key: 'k' }).emit('paid', 2);
    const old = await replica('paid', {}, SHORT);
    await settled(api);
    expect([old.heard, await api.hasSubscribers('refunded')]).toEqual([['paid 2'], false]);
    const admin = new DeemeAdmin(api);
    const [{ name }] = await backlogOf(api);
    const { items } = await admin.jobs(name, { state: 'dead' });
    expect(items).toMatchObject([{ event: 'refunded', error: { code: 'NOT_LISTED' } }]);
    const fresh = await replica(['paid', 'refunded']);
    await admin.retryAll(name);
    await settled(api);
    expect([old.heard, fresh.heard]).toEqual([['paid 2'], ['refunded 1']]);
  });

  test('lists that are held outlast their lease, and the last ones collect while the app is down', async () => {
    const [a, b] = [await replica('a', {}, { defaults: { lease: 1500 } }), await replica('b', {}, SHORT)];
    await sleep(2500);
    await Promise.all([a.deeme.close(), b.deeme.close()]);
    await sleep(1600);
    const api = newApi();
    await api.emit('a', 1);
    await api.emit('b', 2);
    const both = await replica(['a', 'b']);
    await settled(api);
    expect(both.heard.sort()).toEqual(['a 1', 'b 2']);
  });

  test('a replica that was cut off for a lease gets its list back, before its own next emit', async () => {
    let isCutOff = false;
    const backend = withStore(storage.backend(), 'subscriptions', (store) => ({
      touch: (ids) => (isCutOff ? Promise.reject(new Error('cut off')) : store.touch(ids)),
    }));
    const old = await replica('a', { delivery: 'direct' }, { ...SHORT, backend });
    const fresh = await replica('b', {}, SHORT);
    isCutOff = true;
    await until(async () => !(await fresh.deeme.hasSubscribers('a')));
    isCutOff = false;
    await old.deeme.emit('a', 1);
    await fresh.deeme.emit('a', 2);
    await settled(fresh.deeme);
    expect([old.heard, fresh.heard]).toEqual([['a 1', 'a 2'], []]);
  });

  test('an outage that all versions share retires no list', async () => {
    const ends = [gate(), gate()];
    let isDown = false;
    const slowed = (index) => ({
      ...SHORT,
      backend: withStore(storage.backend(), 'subscriptions', (store) => ({
        touch: async (ids) => (isDown && (await ends[index].opened), store.touch(ids)),
      })),
    });
    const [first] = [await replica('a', {}, slowed(0)), await replica('b', {}, slowed(1))];
    const { presence } = first.deeme.hub.subscriber;
    await presence.renew();
    isDown = true;
    await sleep(2000);
    ends[0].open();
    await presence.renew();
    expect(await first.deeme.hasSubscribers('b')).toBe(true);
    ends[1].open();
  });

  test('a rename and its rollback deliver once, whichever version boots when', async () => {
    const heard = [];
    const api = newApi();
    const emit = (n) => api.with({ key: 'k' }).emit('x', n);
    const old = await replica('x', { heard }, SHORT);
    const renamed = await replica('x', { heard, name: 'post', renamedFrom: 'mail' }, SHORT);
    await emit(1);
    await settled(api);
    await old.deeme.close();
    await until(async () => (await new DeemeAdmin(api).subscriptions()).length === 1);
    await emit(2);
    await settled(api);
    await renamed.deeme.close();
    await emit(3);
    await replica('x', { heard }, SHORT);
    await emit(4);
    await until(async () => (await new DeemeAdmin(api).subscriptions()).length === 1);
    await emit(5);
    await settled(api);
    expect(heard).toEqual(range(5).map((n) => `x ${n + 1}`));
    expect(await api.subscribers('x')).toMatchObject([{ name: 'mail' }]);
  });

  test("renamedFrom takes the former name's events, and not those of its own earlier list", async () => {
    await (await replica('old', {}, SHORT)).deeme.close();
    const post = { name: 'post', renamedFrom: 'mail' };
    await replica('earlier', post, { ...SHORT, workers: false }).then(({ deeme }) => deeme.close());
    const api = newApi();
    await api.emit('old', 1);
    await api.emit('earlier', 2);
    const { heard } = await replica('new', post, SHORT);
    await settled(api);
    expect([heard, (await backlogOf(api))[0].dead]).toEqual([['old 1'], 1]);
  });

  test('after the rollback of a merge, each former name has its own deliveries again', async () => {
    const bootBoth = async () => {
      const [deeme, one, two] = [newDeeme(SHORT), recorder(), recorder()];
      await deeme.on('x', one, { name: 'one', delivery: 'queued' });
      await deeme.on('x', two, { name: 'two', delivery: 'queued' });
      return { deeme, one, two };
    };
    await (await bootBoth()).deeme.close();
    const merged = await replica('x', { renamedFrom: ['one', 'two'] }, SHORT);
    const api = newApi();
    await until(async () => (await new DeemeAdmin(api).subscriptions()).length === 1);
    await merged.deeme.close();
    const { one, two } = await bootBoth();
    await api.emit('x', 1);
    await settled(api);
    expect([one.calls, two.calls]).toEqual([[[1]], [[1]]]);
  });

  test('stacked decorators stay separate, and a list that is split or changed is delivered once', async () => {
    const heard = [];
    const api = newApi();
    const callsFor = async (event) => {
      await api.emit(event, 0);
      await settled(api);
      return heard.splice(0).length;
    };
    await stackedReplica([['a', 'b']], heard);
    await stackedReplica(['a', 'b'], heard);
    expect([await callsFor('a'), await callsFor('b')]).toEqual([1, 1]);
    await stackedReplica([['a', 'c'], '*'], heard);
    expect([await callsFor('c'), await callsFor('d')]).toEqual([2, 1]);
  });

  test('the backlog of a decorator that was deleted ends dead, and is not swept away', async () => {
    const heard = [];
    await (await stackedReplica(['a', 'b'], heard, SHORT)).close();
    const api = newApi();
    await api.emit('b', 1);
    const deeme = (await stackedReplica(['a'], heard, SHORT)).get(DeemeService);
    await settled(api);
    expect([heard, await deeme.hasSubscribers('b')]).toEqual([[], false]);
    expect(await new DeemeAdmin(api).subscriptions()).toMatchObject([{ events: ['a'], dead: 1 }]);
  });

  /** A replica with several handlers on event "x". `handlers` are their options by name. */
  async function replicaWith(handlers) {
    const [deeme, heard] = [newDeeme(SHORT), []];
    for (const [name, options] of Object.entries(handlers)) {
      await deeme.on('x', () => void heard.push(name), { name, delivery: 'queued', ...options });
    }
    return { deeme, heard };
  }
  const listsAre = (api, count) => until(async () => (await new DeemeAdmin(api).subscriptions()).length === count);

  test.each([
    ['the rollback of a handler that absorbed another', { a: {}, b: {} }],
    ['the reuse of a former name', { a: {} }],
  ])('after %s, both handlers get each event', async (_, before) => {
    const api = newApi();
    await (await replicaWith(before)).deeme.close();
    const heir = await replicaWith({ b: { renamedFrom: 'a' } });
    await listsAre(api, 1);
    await heir.deeme.close();
    const { heard } = await replicaWith({ a: {}, b: {} });
    await api.emit('x');
    await listsAre(api, 2);
    await api.emit('x');
    await settled(api);
    expect(heard.sort()).toEqual(['a', 'a', 'b', 'b']);
  });

  test("a version that boots last and leaves does not change another's renamedFrom", async () => {
    const api = newApi();
    const { heard } = await replicaWith({ b: { renamedFrom: 'a' } });
    await (await replicaWith({ b: {}, a: {} })).deeme.close();
    await listsAre(api, 1);
    await api.emit('x');
    await settled(api);
    expect(heard).toEqual(['b']);
  });

  test('a delivery in the queue of another decorator is still delivered after a restart', async () => {
    const [heard, api] = [[], newApi()];
    await (await stackedReplica([['a', 'b']], heard, SHORT)).close();
    await api.emit('b', 1);
    const split = await stackedReplica(['a', 'b'], heard, { ...SHORT, workers: false });
    await listsAre(api, 2);
    await split.close();
    await stackedReplica(['a', 'b'], heard);
    await settled(api);
    expect(heard).toEqual(['b 1']);
  });

  test('a once that fires for a version that is gone is dead, and the other version subscribes again', async () => {
    const [old, fresh, api, listener] = [newDeeme(SHORT), newDeeme(SHORT), newApi(), recorder()];
    await old.once(['a', 'b'], () => {}, { name: 'first' });
    await old.close();
    await fresh.once(['a', 'c'], listener, { name: 'first' });
    await api.emit('b', 1);
    await until(() => api.hasSubscribers('c'));
    await api.emit('c', 2);
    await settled(api);
    expect([listener.calls, (await backlogOf(api))[0].dead]).toEqual([[[2]], 1]);
  });

  test('passing deliveries on spends none of the rate limit', async () => {
    await replica(['paid', 'refunded'], {}, { workers: false });
    const api = newApi();
    for (const event of ['refunded', 'refunded', 'paid']) await api.emit(event, 1);
    const { deeme, heard } = await replica('paid', { rateLimit: { max: 1, per: '1h' } });
    await deeme.drain();
    expect(heard).toEqual(['paid 1']);
  });

  test('a replica holds its list until it has closed', async () => {
    const old = await replica('a', { delivery: 'direct' }, SHORT);
    await replica('b', {}, SHORT);
    await old.deeme.hub.leave();
    await sleep(2200);
    await old.deeme.emit('a', 1);
    expect(old.heard).toEqual(['a 1']);
  });

  test('unsubscribe ends all lists of a subscription, and none comes back', async () => {
    const old = await replica('a', {}, { ...SHORT, workers: false });
    const fresh = await replica(['a', 'b'], {}, { workers: false });
    await fresh.deeme.emit('a', 1);
    await fresh.subscription.unsubscribe();
    await old.deeme.hub.subscriber.presence.renew();
    expect([await old.deeme.hasSubscribers('a'), await backlogOf(old.deeme)]).toEqual([false, []]);
  });

  test('removing a dormant list leaves the queue to the list that is held', async () => {
    const old = await replica('a');
    await old.deeme.close();
    const fresh = await replica('b', {}, { workers: false, dormantAfter: 300 });
    await fresh.deeme.emit('b', 1);
    const admin = new DeemeAdmin(fresh.deeme);
    await until(async () => (await admin.subscriptions({ dormant: true })).length > 0);
    await admin.removeSubscription(old.subscription.id);
    expect(await admin.subscriptions()).toMatchObject([{ events: ['b'], waiting: 1 }]);
  });

  test('a once with a list in each version fires once, in a version that lists the event', async () => {
    const [old, fresh, heardByOld, heardByFresh] = [newDeeme(), newDeeme({ workers: false }), recorder(), recorder()];
    await old.once('a', heardByOld, { name: 'first', delivery: 'queued' });
    await fresh.once(['a', 'b'], () => {}, { name: 'first', delivery: 'queued' });
    const api = newApi();
    await api.emit('b', 1);
    await api.emit('a', 2);
    await old.drain();
    await newDeeme().once(['a', 'b'], heardByFresh, { name: 'first', delivery: 'queued' });
    await settled(api);
    expect([heardByOld.calls, heardByFresh.calls]).toEqual([[], [[1]]]);
  });
});
