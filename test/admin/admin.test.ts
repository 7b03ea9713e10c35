import { expect, test } from '@jest/globals';
import { DeemeAdmin, PermanentError, portable } from '../../src/index.js';
import { describeBackends } from '../support/backends.js';
import { instancesOn, range, withCode } from '../support/instances.js';
import { gate, until } from '../support/waiting.js';
import { makeDead, makeDormant } from './fixtures.js';

const HOUR = 3_600_000;
const idsOf = (page) => page.items.map(({ id }) => id);

describeBackends('DeemeAdmin', (storage) => {
  const { newDeeme } = instancesOn(storage);
  const setUp = (options) => {
    const deeme = newDeeme(options);
    return { deeme, worker: deeme.worker, admin: new DeemeAdmin(deeme) };
  };

  test('queues come with their counts and the age of the oldest due job', async () => {
    const { worker, admin } = setUp();
    expect(await admin.queues()).toEqual([]);
    await makeDead(worker, 'resize', ['a', 'b']);
    await worker.addMany('resize', range(3));
    await (await worker.dequeue('resize')).complete();
    await worker.dequeue('resize');
    await (await worker.add('resize', 0)).cancel();
    await worker.add('resize', 0, { runAt: Date.now() - HOUR });
    await worker.add('resize', 0, { delay: '1h' });
    await admin.pause('empty');
    const [empty, resize] = await admin.queues();
    expect(empty).toMatchObject({ name: 'empty', paused: true, waiting: 0, oldestDueAge: undefined });
    expect(resize).toMatchObject({ kind: 'job', label: 'resize', paused: false, delayed: 1 });
    expect(resize).toMatchObject({ waiting: 3, running: 1, done: 1, dead: 2, cancelled: 1 });
    expect(Math.round(resize.oldestDueAge / HOUR)).toBe(1);
  });

  test('pages hold every job once, and say where the next starts', async () => {
    const { worker, admin } = setUp();
    await worker.addMany('q', range(6), (n) => ({ id: n, priority: -n }));
    const first = await admin.jobs('q', { limit: 3 });
    const second = await admin.jobs('q', { limit: 3, offset: first.nextOffset });
    expect([idsOf(first), first.nextOffset]).toEqual([['0', '1', '2'], 3]);
    expect([idsOf(second), second.nextOffset]).toEqual([['3', '4', '5'], undefined]);
  });

  test('a page that large payloads shorten is not taken for the last', async () => {
    const { worker, admin } = setUp({ maxPayloadBytes: 5_000_000 });
    await worker.addMany('q', Array(4).fill('x'.repeat(4_500_000)));
    const seen = new Set();
    for (let offset = 0; offset !== undefined;) {
      const page = await admin.jobs('q', { offset });
      idsOf(page).forEach((id) => seen.add(id));
      offset = page.nextOffset;
    }
    expect(seen.size).toBe(4);
  });

  test('a dead delivery shows its event, arguments, error and stack, and runs again when retried', async () => {
    const { deeme, admin } = setUp();
    const handled = [];
    let isBroken = true;
    const charge = (order) => {
      if (isBroken) throw new PermanentError('declined');
      handled.push(order);
    };
    const billing = newDeeme({ app: 'billing' });
    await billing.on('order.*', charge, { name: 'charge', delivery: 'queued' });
    await deeme.emit('order.paid', { at: new Date(5) });
    await billing.drain();

    const [queue] = await admin.queues();
    expect(queue).toMatchObject({ kind: 'event', label: 'billing/charge', dead: 1 });
    const [job] = (await admin.jobs(queue.name, { state: 'dead' })).items;
    expect(job).toMatchObject({ event: 'order.paid', data: [{ at: new Date(5) }], failures: 1, corrupt: false });
    expect(job.error).toMatchObject({ message: 'declined', stack: expect.stringContaining('admin.test') });
    expect(await admin.job(queue.name, job.id)).toEqual(job);

    isBroken = false;
    expect(await admin.retry(queue.name, job.id)).toBe(1);
    await billing.drain();
    expect(handled).toEqual([{ at: new Date(5) }]);
  });

  test('changes count only the jobs that they could act on', async () => {
    const { worker, admin } = setUp();
    await makeDead(worker, 'q', ['dead', 7]);
    await worker.add('q', 0, { id: 'waiting' });
    expect(await admin.retry('q', [7, '7', 'waiting', 'unknown'])).toBe(1);
    expect(await admin.cancel('q', ['waiting', 'dead'])).toBe(1);
    expect(await admin.retryAll('q', 'cancelled')).toBe(1);
    expect(await admin.remove('other', 'dead')).toBe(0);
    expect(await admin.remove('q', [])).toBe(0);
    expect(await admin.remove('q', ['dead', 'unknown'])).toBe(1);
    expect(await admin.queues()).toMatchObject([{ waiting: 2, dead: 0, cancelled: 0 }]);
  });

  test('bulk changes reach more jobs than one call to the store takes, and no other state or queue', async () => {
    const { worker, admin } = setUp();
    await makeDead(worker, 'q', range(2100));
    await makeDead(worker, 'safe', [1]);
    expect(await admin.retryAll('q')).toBe(2100);
    expect(await admin.cancelAll('q')).toBe(2100);
    await worker.add('q', 0);
    expect(await admin.removeAll('q', 'cancelled')).toBe(2100);
    expect(await admin.queues()).toMatchObject([{ waiting: 1, cancelled: 0 }, { dead: 1 }]);
  });

  test('retryAll gives a key its order back, and ends although the jobs die again', async () => {
    const { worker, admin } = setUp();
    await makeDead(worker, 'q', ['c', 'a', 'd', 'b'], { key: 'k' });
    const seen = [];
    await worker.work('q', ({ id }) => {
      seen.push(id);
      throw new PermanentError('again');
    });
    expect(await admin.retryAll('q')).toBe(4);
    await worker.drain();
    expect(seen).toEqual(['c', 'a', 'd', 'b']);
  });

  test('cancelling a running job aborts its signal in the other instance', async () => {
    const { worker, admin } = setUp();
    const [started, aborted] = [gate(), gate()];
    await newDeeme().worker.work('q', (_, { signal }) => {
      signal.addEventListener('abort', aborted.open);
      started.open();
      return aborted.opened;
    });
    const job = await worker.add('q', 0);
    await started.opened;
    expect(await admin.cancel('q', job.id)).toBe(1);
    await aborted.opened;
    await expect(job.result()).rejects.toMatchObject({ code: 'JOB_CANCELLED' });
  });

  test("a subscription's queue can be paused and resumed", async () => {
    const { deeme, admin } = setUp();
    const heard = [];
    await deeme.on('roar', (times) => heard.push(times), { name: 'ear', delivery: 'queued' });
    const [{ queues }] = await admin.subscriptions();
    await admin.pause(queues[0]);
    await deeme.emit('roar', 1);
    await deeme.drain();
    expect(await admin.subscriptions()).toMatchObject([{ paused: true, waiting: 1 }]);
    await admin.resume(queues[0]);
    await deeme.drain();
    expect(heard).toEqual([1]);
  });

  test('only a dormant subscription is removed without force, and its waiting deliveries go with it', async () => {
    const { deeme, admin } = setUp();
    const old = await makeDormant(newDeeme({ app: 'old' }), storage.backend(), 'roar', 'ear');
    await makeDormant(newDeeme({ app: 'older' }), storage.backend(), 'roar', 'ear', 40 * 24 * HOUR);
    const live = await deeme.on('roar', () => {}, { name: 'live' });
    await deeme.emit('roar');
    expect(await admin.subscriptions({ dormant: true })).toMatchObject([
      { id: old, app: 'old', events: ['roar'], dormant: true, expired: false, waiting: 1 },
      { app: 'older', expired: true, waiting: 0 },
    ]);
    expect(await admin.subscriptions({ dormant: false })).toMatchObject([{ id: live.id }]);
    expect(await admin.subscriptions({ dormant: true, app: 'zoo' })).toEqual([]);

    await expect(admin.removeSubscription(live.id)).rejects.toMatchObject(withCode('SUBSCRIPTION_IN_USE', '"live"'));
    expect(await admin.removeSubscription(old)).toBe(true);
    expect(await admin.removeSubscription(old)).toBe(false);
    expect(await admin.removeSubscription(live.id, { force: true })).toBe(true);
    expect(await admin.queues()).toMatchObject([{ label: 'older/ear', waiting: 0 }]);
  });

  test("a handler's bindings make one entry, and can be paged and removed one by one", async () => {
    const { deeme, admin } = setUp({ app: 'a/b%' });
    for (const n of range(12)) await deeme.once(`order.${n}.paid`, 'send/mail');
    await deeme.on('roar', 'other');
    await deeme.emit('order.0.paid');
    expect(await admin.subscriptions()).toMatchObject([
      { name: 'other', bindings: 1, once: false },
      {
        id: undefined,
        name: 'send/mail',
        bindings: 11,
        waiting: 1,
        events: range(5).map((n) => `order.${n + 1}.paid`),
      },
    ]);
    expect(await admin.queues()).toMatchObject([{ label: 'a/b%/send/mail' }]);
    expect((await admin.bindings({ name: 'send/mail', limit: 10 })).nextOffset).toBe(10);
    const last = await admin.bindings({ name: 'send/mail', offset: 10 });
    expect(last).toMatchObject({ items: [{ events: ['order.11.paid'] }], nextOffset: undefined });
    expect(await admin.removeSubscription(last.items[0].id)).toBe(true);
    expect(await admin.subscriptions()).toMatchObject([{}, { bindings: 10, waiting: 1 }]);
  });

  test('schedules are listed soonest first, and their queues exist before their first job', async () => {
    const { worker, admin } = setUp();
    await worker.schedule('yearly', { every: '400d', queue: 'b' });
    await worker.schedule('nightly', { cron: '0 3 * * *', timezone: 'Europe/Oslo', queue: 'a' });
    expect(await admin.schedules()).toEqual([
      { name: 'nightly', queue: 'a', cron: '0 3 * * *', timezone: 'Europe/Oslo', nextAt: expect.any(Date) },
      { name: 'yearly', queue: 'b', every: 400 * 24 * HOUR, nextAt: expect.any(Date) },
    ]);
    expect(await admin.queues()).toMatchObject([{ name: 'a' }, { name: 'b' }]);
  });

  test('throughput counts each finished job in one step', async () => {
    const { worker, admin } = setUp();
    await makeDead(worker, 'q', [1]);
    await worker.work('q', () => {});
    await worker.addMany('q', range(5));
    await worker.drain();
    const points = await admin.throughput({ step: '1h', points: 6 });
    const sum = (field) => points.reduce((total, point) => total + point[field], 0);
    expect([sum('done'), sum('dead'), points[0].done]).toEqual([5, 1, 0]);
    expect(points.map(({ at }) => (at - points[0].at) / HOUR)).toEqual(range(6));
  });

  test('odd jobs are shown: a portable one without its signature, a damaged one, a dropped result', async () => {
    const { worker, admin } = setUp({ portableSecret: 'secret' });
    await worker.add(
      'q',
      portable(() => 42),
      { id: 'code' },
    );
    expect((await admin.job('q', 'code')).data).toBe('() => 42');

    const backend = storage.backend();
    await backend.open();
    const times = { createdAt: 1, dueAt: 1 };
    await backend.jobs.add([{ queue: 'q', id: 'bad', payload: '{oops', priority: 0, mayExist: true, ...times }]);
    await backend.close();
    expect(await admin.job('q', 'bad')).toMatchObject({ corrupt: true, data: undefined });

    await worker.work('r', () => Symbol());
    await worker.add('r', 1, { id: 'x' });
    await until(async () => (await admin.job('r', 'x')).state === 'done');
    expect(await admin.job('r', 'x')).toMatchObject({ corrupt: false, result: undefined });
  });

  test('health is down past a limit, leaves paused queues out of the age, and is down after close', async () => {
    const { deeme, worker, admin } = setUp();
    await makeDead(worker, 'mail', [1]);
    await worker.add('slow', 0, { runAt: Date.now() - HOUR });
    expect(await admin.health()).toEqual({ deeme: { status: 'up' } });
    expect(await admin.health({ key: 'jobs', maxDead: 1 })).toMatchObject({ jobs: { status: 'up', dead: 1 } });
    expect((await admin.health({ maxDead: 0 })).deeme.status).toBe('down');
    expect((await admin.health({ maxDead: 0, queues: ['slow'] })).deeme.status).toBe('up');
    expect((await admin.health({ maxDueAge: '1m' })).deeme.message).toContain('"slow"');
    await admin.pause('slow');
    expect((await admin.health({ maxDueAge: '1m' })).deeme.status).toBe('up');
    await deeme.close();
    expect((await admin.health()).deeme.status).toBe('down');
    await expect(admin.queues()).rejects.toMatchObject({ code: 'CLOSED' });
  });

  test('bad arguments are refused, and change nothing', async () => {
    const { worker, admin } = setUp();
    await makeDead(worker, 'q', [1]);
    const refusals = [
      [() => admin.remove('q'), 'INVALID_ARGUMENT'],
      [() => admin.remove('q', [1, { $ne: null }]), 'INVALID_ARGUMENT'],
      [() => admin.remove({ $ne: null }, 1), 'INVALID_ARGUMENT'],
      [() => admin.removeAll('q'), 'INVALID_ARGUMENT'],
      [() => admin.removeAll('', 'dead'), 'INVALID_ARGUMENT'],
      [() => admin.retryAll('q', 'done'), 'INVALID_ARGUMENT'],
      [() => admin.job('q', [1]), 'INVALID_ARGUMENT'],
      [() => admin.removeSubscription(undefined), 'INVALID_ARGUMENT'],
      [() => admin.jobs('q', { limit: 1001 }), 'INVALID_OPTION'],
      [() => admin.jobs('q', { offset: -1 }), 'INVALID_OPTION'],
      [() => admin.jobs('q', { status: 'dead' }), 'INVALID_OPTION'],
      [() => admin.health({ maxDead: '1' }), 'INVALID_OPTION'],
      [async () => new DeemeAdmin(worker), 'INVALID_ARGUMENT'],
    ];
    for (const [call, code] of refusals) await expect(call()).rejects.toMatchObject({ code });
    expect(await admin.queues()).toMatchObject([{ dead: 1 }]);
  });
});
