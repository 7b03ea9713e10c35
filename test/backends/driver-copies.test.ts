import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { describe, expect, jest, test } from '@jest/globals';
import mongoose from 'mongoose';
import { BaseDocument, Document, Meerkat, MongoBackend, Prop } from '../../src/index.js';
import { describeBackends } from '../support/backends.js';
import { instancesOn, range } from '../support/instances.js';
import { gate } from '../support/waiting.js';

const require = createRequire(import.meta.url);
const ours = mongoose.mongo;

/** The installed driver, loaded once more. A copy of bson knows the others only by their version numbers. */
function anotherDriver(majorVersion) {
  const source = readFileSync(require.resolve('bson'), 'utf8');
  const bson = {};
  new Function('exports', 'require', source.replace(/(?<=BSON_MAJOR_VERSION = )\d+/, majorVersion))(bson, require);
  let driver;
  jest.isolateModules(() => {
    jest.doMock('bson', () => bson);
    driver = require('mongodb');
  });
  jest.dontMock('bson');
  return driver;
}

const COPIES = [
  ['the same version', anotherDriver('$&')],
  ['another major version', anotherDriver('99')],
];

@Document()
class Item extends BaseDocument {
  @Prop({ type: mongoose.Schema.Types.ObjectId }) readonly owner?: object;
  @Prop({ type: mongoose.Schema.Types.Decimal128 }) readonly price?: object;
  @Prop({ type: BigInt }) readonly big?: bigint;
  @Prop({ type: Buffer }) readonly bytes?: Buffer;
  @Prop({ type: Object }) readonly any?: unknown;
}

function valuesOf({ ObjectId, Decimal128, UUID, Long, DBRef }) {
  return {
    id: new ObjectId('0123456789abcdef01234567'),
    decimal: new Decimal128('1.50'),
    uuid: new UUID('3b241101-e2bb-4255-8caf-4136c566a962'),
    ref: new DBRef('items', new ObjectId('0123456789abcdef01234567')),
    long: Long.fromString('9007199254740993'),
  };
}

function expectOurs(values) {
  for (const [name, expected] of Object.entries(valuesOf(ours))) {
    expect(values[name]).toBeInstanceOf(expected.constructor);
    expect(JSON.stringify(values[name])).toBe(JSON.stringify(expected));
  }
}

describeBackends(
  'a second copy of the driver',
  (storage) => {
    const { newDeeme } = instancesOn(storage);
    const itemsOn = (backend) => storage.own(new Meerkat({ backend, models: [Item] })).collection(Item);

    async function storesAndFinds(items, driver) {
      const any = valuesOf(driver);
      const fields = { owner: any.id, price: any.decimal, big: any.long, bytes: new driver.Binary(Buffer.from('hi')) };
      const [, { _id }] = await Promise.all([items.create({ any: 1 }), items.create({ ...fields, any })]);
      const found = await items.findId(new driver.ObjectId(_id.toHexString()));
      expectOurs(found.any);
      expectOurs({ ...found.any, id: found.owner, decimal: found.price });
      expect([found.big, String(found.bytes)]).toEqual([9007199254740993n, 'hi']);
      const filter = { owner: { $in: [any.id] }, big: any.long, 'any.id': any.id, 'any.uuid': any.uuid };
      expect(await items.count(filter)).toBe(1);
      expect((await items.findOne(filter))._id).toEqual(_id);
    }

    describe.each(COPIES)('of %s', (_, driver) => {
      test('its values work in payloads and as ids', async () => {
        expect(driver.ObjectId).not.toBe(ours.ObjectId);
        const { worker } = newDeeme();
        const data = valuesOf(driver);
        await worker.add('q', data, { id: data.id, key: data.uuid });
        expectOurs((await worker.job('q', data.id)).data);
      });

      test('its values work in fields, Mixed values and filters', () =>
        storesAndFinds(itemsOn(storage.backend()), driver));

      if (!storage.uri) return;
      const backend = () => new MongoBackend({ db: storage.own(new driver.MongoClient(storage.uri)).db() });

      test("its db takes Mongoose's values, and gives them back", () => storesAndFinds(itemsOn(backend()), ours));

      test("on its db, one caller's refused document fails no other", async () => {
        const items = itemsOn(backend());
        const { _id } = await items.create({});
        const results = await Promise.allSettled(range(6).map((n) => items.create(n === 4 ? { _id } : {})));
        expect(results.map(({ reason }) => reason?.name)).toEqual(
          range(6).map((n) => (n === 4 ? 'DuplicateKeyError' : undefined)),
        );
      });

      test('on its db, a write conflict is retried', async () => {
        const shared = backend();
        const [deeme, items] = [newDeeme({ backend: shared }), itemsOn(shared)];
        const { _id } = await items.create({ any: 0 });
        const [read, changed] = [gate(), gate()];
        let attempts = 0;
        const done = deeme.transaction(async () => {
          attempts++;
          await items.findId(_id);
          read.open();
          await changed.opened;
          await items.updateMany({ _id }, { $set: { any: 2 } });
        });
        await read.opened;
        await items.updateMany({ _id }, { $set: { any: 1 } });
        changed.open();
        await done;
        expect([attempts, (await items.findId(_id)).any]).toEqual([2, 2]);
      });
    });
  },
  ['memory', 'replica set'],
);
