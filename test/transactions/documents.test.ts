import { expect, test } from '@jest/globals';
import { Meerkat } from '../../src/index.js';
import { Order, Person } from '../documents/fixtures/models.js';
import { describeBackends } from '../support/backends.js';
import { instancesOn, recorder } from '../support/instances.js';
import { gate, until } from '../support/waiting.js';

function shopOn(storage, options = {}) {
  const backend = storage.backend();
  const deeme = instancesOn(storage).newDeeme({ backend, ...options });
  const meerkat = storage.own(new Meerkat({ backend, events: deeme }));
  return { backend, deeme, meerkat, people: meerkat.collection(Person), orders: meerkat.collection(Order) };
}

const abort = new Error('abort');

describeBackends(
  'documents in transactions',
  (storage) => {
    async function listening() {
      const shop = shopOn(storage);
      const [direct, local, job] = [recorder(), recorder(), recorder()];
      await shop.deeme.on('joined', direct, { name: 'direct' });
      await shop.deeme.on('joined', local, { delivery: 'local' });
      await shop.deeme.worker.work('welcome', (data) => job(data));
      const join = async (name) => {
        const person = await shop.people.create({ name });
        await Promise.all([shop.deeme.emit('joined', person), shop.deeme.worker.add('welcome', { id: person._id })]);
        return person;
      };
      const heard = async () => (await shop.deeme.drain(), [direct, local, job].map(({ calls }) => calls.length));
      return { ...shop, join, heard, direct, local };
    }

    test('a document, its event and its job commit together, and are unseen before', async () => {
      const { deeme, backend, people, join, heard, direct, local } = await listening();
      const ann = await deeme.transaction(async () => {
        const person = await join('Ann');
        expect([await people.count(), (await people.findId(person._id)).name]).toEqual([1, 'Ann']);
        expect(await people.find().all()).toHaveLength(1);
        expect([await backend.transactions.outside(() => people.count()), local.calls]).toEqual([0, []]);
        return person;
      });
      expect([await heard(), await people.count()]).toEqual([[1, 1, 1], 1]);
      expect(direct.calls[0][0]).toEqual({ _id: ann._id, name: 'Ann', likes: 0, tags: [], trips: [] });
      expect(local.calls[0][0]).toBe(ann);
    });

    test('calls on one object keep their order when each write has a transaction of its own', async () => {
      const order = await shopOn(storage).orders.create({ total: 0 });
      const calls = [
        ...[1, 2, 3, 4].map((total) => order.updateSet('total', total)),
        order.remove(),
        order.reinsert(),
        order.sync(),
      ];
      expect(await Promise.all(calls)).toEqual(Array(7).fill(true));
      expect([order.total, order.isRemoved]).toEqual([4, false]);
    });

    test('a rollback leaves no document, event or job, and restores the objects', async () => {
      const { deeme, meerkat, people, join, heard } = await listening();
      const [bea, cy] = await people.createMany([{ name: 'Bea' }, { name: 'Cy' }]);
      let ann;
      const failing = deeme.transaction(async () => {
        ann = await meerkat.transaction(() => join('Ann'));
        await Promise.all([bea.updateInc('likes'), bea.updatePush('tags', 'a'), cy.remove()]);
        await people.updateMany({}, { $set: { nickname: 'x' } });
        expect([bea.likes, bea.tags, cy.isRemoved]).toEqual([1, ['a'], true]);
        throw abort;
      });
      await expect(failing).rejects.toBe(abort);
      expect([bea.likes, bea.tags, cy.isRemoved, ann.isRemoved]).toEqual([0, [], false, true]);
      expect(await people.find().sort({ name: 1 }).all()).toEqual([bea, cy]);
      expect([await heard(), await deeme.worker.jobs('welcome')]).toEqual([[0, 0, 0], 0]);
    });

    test('after a conflict the work runs again, and is applied and heard once', async () => {
      const { deeme, backend, people, join, heard } = await listening();
      const bea = await people.create({ name: 'Bea' });
      const [copy, seen] = [await people.create({ name: 'Cy' }), []];
      await deeme.transaction(async () => {
        await join('Ann');
        const first = seen.push(copy.likes) === 1;
        await copy.updateInc('likes');
        if (first) await backend.transactions.outside(() => bea.updateInc('likes', 10));
        await bea.updateInc('likes');
      });
      expect([seen, copy.likes, bea.likes]).toEqual([[0, 0], 1, 11]);
      expect([await heard(), await people.count()]).toEqual([[1, 1, 1], 3]);
    });

    test('racing transactions that read and then write lose no update', async () => {
      const { meerkat, people } = shopOn(storage);
      const { _id } = await people.create({ name: 'Ann' });
      const bump = async () => {
        const ann = await people.findId(_id);
        await ann.updateSet('likes', ann.likes + 1);
      };
      await Promise.all(Array.from({ length: 8 }, () => meerkat.transaction(bump)));
      expect((await people.findId(_id)).likes).toBe(8);
    });

    test('a refused value can be caught inside, and a failed write cannot', async () => {
      const { meerkat, people } = shopOn(storage);
      const withCaught = (name, bad) =>
        meerkat.transaction(async () => {
          await people.create({ name });
          await people.create(bad).catch(() => undefined);
        });
      await withCaught('Ann', {});
      await expect(withCaught('Bea', { name: 'Ann' })).rejects.toMatchObject({ code: 'DUPLICATE_KEY' });
      expect((await people.find().all()).map(({ name }) => name)).toEqual(['Ann']);
    });

    test('a call that is not awaited still joins, and one begun after the end does not', async () => {
      const { meerkat, people } = shopOn(storage);
      const ended = gate();
      let late;
      const failing = meerkat.transaction(() => {
        void people.create({ name: 'Ann' });
        late = ended.opened.then(() => people.create({ name: 'Bea' }));
        throw abort;
      });
      await expect(failing).rejects.toBe(abort);
      ended.open();
      await late;
      expect((await people.find().all()).map(({ name }) => name)).toEqual(['Bea']);
    });

    test('close lets a transaction finish', async () => {
      const { meerkat, people } = shopOn(storage);
      const release = gate();
      const pending = meerkat.transaction(async () => {
        await release.opened;
        await expect(meerkat.close()).rejects.toThrow('its own transaction');
        await people.create({ name: 'Ann' });
      });
      const closing = meerkat.close();
      release.open();
      await Promise.all([pending, closing]);
      expect(await shopOn(storage).people.count()).toBe(1);
    });

    test('a cursor does not outlive its transaction', async () => {
      const { meerkat, people } = shopOn(storage);
      await people.create({ name: 'Ann' });
      const cursor = people.find();
      await meerkat.transaction(() => cursor.next());
      await expect(cursor.next()).rejects.toMatchObject({ code: 'NO_TRANSACTION' });
    });

    test('an event whose transaction commits late is not skipped', async () => {
      const { deeme, orders } = shopOn(storage);
      const heard = [];
      await shopOn(storage, { app: 'billing' }).deeme.on('order.created', ({ total }) => heard.push(total), {
        name: 'bill',
      });
      await orders.create({ total: 0 });
      const [written, release] = [gate(), gate()];
      const slow = deeme.transaction(async () => {
        await orders.create({ total: 1 });
        written.open();
        await release.opened;
      });
      await written.opened;
      await orders.create({ total: 2 });
      await until(() => heard.includes(2));
      expect(heard).not.toContain(1);
      release.open();
      await slow;
      await until(() => heard.includes(1));
      expect(heard.sort()).toEqual([0, 1, 2]);
    });

    test('handlers do not inherit the transaction', async () => {
      const { deeme, backend, people, orders } = shopOn(storage);
      const inherited = [];
      for (const delivery of ['local', 'direct', 'queued', 'broadcast']) {
        const handler = async () => {
          inherited.push(backend.transactions.current() ?? backend.transactions.lentSession);
          await people.create({ name: delivery });
        };
        await deeme.on(
          'order.created',
          handler,
          /direct|queued/.test(delivery) ? { delivery, name: delivery } : { delivery },
        );
      }
      await deeme.transaction((session) => orders.with({ session }).create({ total: 1 }));
      await until(async () => (await people.count()) === 4);
      expect(inherited).toEqual(Array(4).fill(undefined));
    });
  },
  ['memory', 'replica set'],
);

describeBackends(
  'document events',
  (storage) => {
    async function watching(options?) {
      const shop = shopOn(storage, options);
      const events = [];
      const note = ({ event }, order) => events.push(`${event} ${order.total}`);
      await shop.deeme.on('order.*', note, { name: 'audit', context: true });
      return { ...shop, heard: async () => (await shop.deeme.drain(), events.splice(0).sort()) };
    }

    test('every write that acts emits, with the document as it then is', async () => {
      const { orders, heard } = await watching();
      const order = await orders.create({ total: 1 });
      await order.updateInc('total');
      await order.update({ $inc: { total: 1 } }, { if: { total: 0 } });
      await order.sync();
      await order.remove();
      await order.remove();
      expect(await heard()).toEqual(['order.created 1', 'order.removed 2', 'order.updated 2']);
      await order.reinsert();
      await order.reinsert({ force: true });
      expect(await heard()).toEqual(['order.created 2', 'order.updated 2']);
      await orders.createMany([{ total: 3 }, { total: 4 }]);
      expect(await orders.updateMany({ total: { $gt: 2 } }, { $inc: { total: 2 } })).toBe(2);
      expect(await orders.removeMany({ total: 5 })).toBe(1);
      expect(await heard()).toEqual([
        'order.created 3',
        'order.created 4',
        'order.removed 5',
        'order.updated 5',
        'order.updated 6',
      ]);
    });

    test('a queued handler gets plain data', async () => {
      const { deeme, orders } = shopOn(storage);
      const listener = recorder();
      await deeme.on('order.created', listener, { name: 'audit' });
      const { _id } = await orders.create({ total: 1, due: 5 });
      await deeme.drain();
      expect(listener.calls).toEqual([[{ _id, total: 1, due: new Date(5000) }]]);
    });

    test('concurrent writes of one object each emit once', async () => {
      const { orders, heard } = await watching();
      const order = await orders.create({ total: 0 });
      await Promise.all([1, 2, 3, 4].map(() => order.updateInc('total')));
      expect(order.total).toBe(4);
      expect(await heard()).toEqual(['order.created 0', ...[1, 2, 3, 4].map((total) => `order.updated ${total}`)]);
    });

    test('a write whose event cannot be stored does not happen, even if the error is caught', async () => {
      const { deeme, orders, heard } = await watching({ maxPayloadBytes: 1000 });
      const order = await orders.create({ total: 1 });
      const enlarge = () => order.updateSet('note', 'x'.repeat(2000));
      await expect(enlarge()).rejects.toThrow('maxPayloadBytes');
      await expect(deeme.transaction(() => enlarge().catch(() => undefined))).rejects.toThrow('maxPayloadBytes');
      expect([order.note, (await orders.findId(order._id)).note]).toEqual([undefined, undefined]);
      expect(await heard()).toEqual(['order.created 1']);
    });

    test('an update whose result cannot be read is rolled back', async () => {
      const { backend, orders } = await watching();
      const order = await orders.create({ total: 1 });
      await backend.documents.updateOne('Order', order._id, undefined, { $set: { due: 'never' } });
      await expect(order.updateInc('total')).rejects.toMatchObject({ field: 'due', writeApplied: false });
      expect(await orders.count({ total: 1 })).toBe(1);
    });

    test('a local handler may update the object that it hears of', async () => {
      const { deeme, orders } = shopOn(storage);
      await deeme.on('order.updated', (order) => order.note ?? order.updateSet('note', 'seen'), { delivery: 'local' });
      const order = await orders.create({ total: 1 });
      await order.updateInc('total');
      expect(order.note).toBe('seen');
    });
  },
  ['memory', 'replica set'],
);

describeBackends(
  'without transactions',
  (storage) => {
    test('a transaction and a write with events say how to start a replica set', async () => {
      const { meerkat, orders } = shopOn(storage);
      await expect(meerkat.transaction(() => 1)).rejects.toThrow('--replSet');
      await expect(orders.create({ total: 1 })).rejects.toMatchObject({ code: 'TRANSACTIONS_UNSUPPORTED' });
      expect(await orders.count()).toBe(0);
    });
  },
  ['standalone'],
);
