import { describe, expect, jest, test } from '@jest/globals';
import { Schema } from '@nestjs/mongoose';
import mongoose from 'mongoose';
import { MemoryBackend } from '../../src/backends/memory/memory-backend.js';
import { BaseDocument, Collection, Document, LazyDate, Meerkat, Prop, Repository } from '../../src/documents/index.js';
import { Order, Person } from './fixtures/models.js';

function repositoryWith(props, options?, backend = new MemoryBackend()) {
  class Thing extends BaseDocument {}
  for (const [name, prop] of Object.entries(props)) Prop(prop)(Thing.prototype, name);
  Document(options)(Thing);
  return new Meerkat({ backend, models: [Thing] }).collection(Thing);
}

enum Size {
  Small,
  Large,
}

describe('an option that is honoured', () => {
  test.each([
    [{ type: String, enum: ['a', 'b'] }, 'a', 'secret', 'one of: a,b'],
    [{ type: Number, enum: Size }, Size.Large, 2, '0,1.'],
    [{ type: [String], enum: ['a'] }, ['a'], ['a', 'secret'], '"value.1" must be one of'],
    [{ type: [{ type: Number, max: 5 }] }, [5], [6], 'at most 5'],
    [{ type: String, match: /^a/g }, 'ab', 'secret', 'must match /^a/'],
    [{ type: String, minlength: 7 }, '1234567', 'secret', 'at least 7 characters'],
    [{ type: String, maxLength: 2 }, 'ab', 'secret', 'at most 2 characters'],
    [{ type: Number, min: [1, 'Below {MIN}'] }, 1, 0, 'Below 1'],
    [{ type: Date, min: '2020-01-01T00:00' }, '2020-01-01', '2019-12-31T23:59', 'at least 2020-01-01T00:00:00.000Z'],
    [{ type: LazyDate, max: new Date(5000) }, 5, 6, 'at most 1970'],
    [{ type: String, validate: (value) => value === 'a' }, 'a', 'secret', 'fails its validator'],
    [{ type: String, validate: /^a$/ }, 'a', 'secret', 'fails its validator'],
    [
      { type: [String], validate: { validator: (list) => list.length < 2, message: 'Too many' } },
      ['a'],
      ['a', 'b'],
      'Too many',
    ],
    [{ type: String, required: [true, 'Say something'] }, 'a', '', 'Say something'],
    [{ type: Map, of: { type: Number, min: 0 } }, { a: 0 }, { a: -1 }, '"value.a" must be at least 0'],
  ])('%j holds on create and update', async (prop, good, bad, text) => {
    const things = repositoryWith({ value: prop });
    const thing = await things.create({ value: good });
    for (const call of [() => things.create({ value: bad }), () => thing.updateSet('value', bad)]) {
      await expect(call()).rejects.toThrow(text);
      await expect(call()).rejects.not.toThrow('secret');
    }
    expect(await thing.sync()).toBe(true);
  });

  test('setters run once on writes, and on filter values', async () => {
    const things = repositoryWith({
      email: { type: String, trim: true, lowercase: true, unique: true },
      codes: { type: [String], uppercase: true },
      cents: { type: Number, set: (value) => value * 100 },
    });
    const thing = await things.create({ email: ' A@B.c ', codes: ['a'], cents: 2 });
    await thing.updatePush('codes', 'b');
    await thing.reinsert({ force: true });
    expect(await things.findOne({ email: 'A@b.C' })).toMatchObject({ email: 'a@b.c', codes: ['A', 'B'], cents: 200 });
    await expect(things.create({ email: 'a@B.c' })).rejects.toMatchObject({ index: 'email_1' });
  });

  test('functions see the fields beside theirs', async () => {
    const things = repositoryWith({
      name: { type: String },
      slug: {
        type: String,
        default() {
          return this.name?.toLowerCase();
        },
      },
      reason: {
        type: String,
        required() {
          return this.name === 'No';
        },
      },
      at: { type: Date, default: Date.now },
      lazy: { type: LazyDate, default: Date.now },
    });
    const before = Date.now();
    const thing = await things.create({ name: 'Yes' });
    expect(thing.slug).toBe('yes');
    for (const time of [+thing.at, +thing.lazy]) expect(time >= before && time <= Date.now()).toBe(true);
    await expect(things.create({ name: 'No' })).rejects.toMatchObject({ field: 'reason' });
  });

  test("a property's initializer is its default", async () => {
    @Document()
    class Counter extends BaseDocument {
      @Prop() readonly start: number = 3;
    }
    expect((await new Meerkat({ backend: new MemoryBackend() }).collection(Counter).create({})).start).toBe(3);
  });

  test('private members, constructors and unstored fields are set up on every object', async () => {
    class Named extends BaseDocument {
      @Prop() readonly name?: string;
    }
    class Initialized extends Named {
      mark = (): string => 'private';
    }
    class Secretive extends Named {
      readonly #mark = 'private';
      mark(): string {
        return this.#mark;
      }
    }
    const built = new WeakSet();
    class Counted extends Named {
      constructor() {
        super();
        built.add(this);
      }
      mark(): string | false {
        return built.has(this) && 'private';
      }
    }
    for (const Parent of [Initialized, Secretive, Counted]) {
      @Document()
      class Child extends Parent {}
      const children = new Meerkat({ backend: new MemoryBackend() }).collection(Child);
      expect((await children.findId((await children.create({}))._id)).mark()).toBe('private');
    }
  });

  test('expires removes old documents on Memory too', async () => {
    const backend = new MemoryBackend();
    const things = repositoryWith({ at: { type: Date, expires: '1h' } }, {}, backend);
    await things.createMany([{ at: new Date(0) }, { at: new Date() }, {}]);
    jest.spyOn(backend['clock'], 'now').mockReturnValue(Date.now() + 120_000);
    expect(await things.count()).toBe(2);
  });
});

describe('a model that would not be honoured', () => {
  @Schema({ timestamps: true })
  class Stamped {
    @Prop() readonly note?: string;
  }

  test.each([
    [{ type: String, select: false }, '"select"'],
    [{ type: [{ type: String, select: false }] }, '"select"'],
    [{ type: { inner: { type: String, select: false } } }, '"select"'],
    [{ type: mongoose.Types.ObjectId, ref: 'Person' }, 'findId()'],
    [{ type: String, get: String }, 'getter'],
    [{ type: String, requried: true }, 'Did you mean "required"?'],
    [{ type: String, min: 1 }, '"min"'],
    [{ type: Number, lowercase: true }, '"lowercase"'],
    [{ type: Date, min: '03/04/2025' }, 'ISO 8601'],
    [{ type: String, validate: async () => true }, 'async'],
    [{ type: String, validate: 5 }, 'not valid'],
    [{ type: Set }, 'cannot be stored'],
    [{ type: Person }, 'embeds the document'],
    [{ type: Stamped }, '"timestamps"'],
    [{ type: Map, of: { type: String, unique: true } }, 'cannot index'],
    [{ type: { inner: { type: String, immutable: true } } }, 'immutable'],
  ])('%j fails at once', (prop, text) => {
    expect(() => repositoryWith({ value: prop })).toThrow(text);
  });

  test('bad names, indexes and classes fail at once', () => {
    const text = { type: String };
    for (const name of ['remove', 'isRemoved', 'validate', 'constructor', 'a.b']) {
      expect(() => repositoryWith({ [name]: text })).toThrow('Rename it');
    }
    expect(() => repositoryWith({ _id: text })).toThrow('must be an ObjectId');
    expect(() => repositoryWith({ name: text }, { indexes: [[{ nmae: 1 }]] })).toThrow('Did you mean "name"?');
    expect(() => repositoryWith({ name: text }, { indexes: [[{ name: 1 }, { uniqe: true }]] })).toThrow('"unique"?');
    expect(() => repositoryWith({}, { colection: 'a' })).toThrow('Did you mean "collection"?');
    expect(() => repositoryWith({}, { collection: 'deeme_jobs' })).toThrow('cannot be stored in');
    expect(() => Document()(class Loose {})).toThrow('must extend BaseDocument');
    const backend = new MemoryBackend();
    expect(() => new Meerkat({ backend, models: [class Plain {}] })).toThrow('Plain is not a model');
    expect(() => new Meerkat({ backend, models: [Order] })).toThrow('Order has "events"');
    expect(() => new Meerkat({})).toThrow('needs a "backend"');

    @Collection(Person)
    class One extends Repository<Person> {}
    @Collection(Person)
    class Two extends Repository<Person> {}
    expect(() => new Meerkat({ backend, models: [One, Two] })).toThrow('both collect Person');
    expect(() => new One().find()).toThrow('has no database yet');
  });

  test('a validator that returns a promise is refused when it does', async () => {
    const things = repositoryWith({ value: { type: String, validate: () => Promise.reject(new Error('late')) } });
    await expect(things.create({ value: 'a' })).rejects.toThrow('returns a promise');
  });
});

describe('Memory refuses by name', () => {
  test('to compare objects whose key order JavaScript has lost', async () => {
    const things = repositoryWith({ any: { type: Object } });
    await (await things.create({ any: { a: 1 } })).updateSet('any.1', 2);
    await expect(things.count({ any: { 1: 2, a: 1 } })).rejects.toThrow('numbers as keys');
  });

  test.each([
    [{ $expr: { $gt: ['$n', 1] } }, '$expr'],
    [{ $text: { $search: 'a' } }, '$text'],
    [{ n: { $bitsAllSet: 1 } }, '$bitsAllSet'],
    [{ n: { $type: 'int' } }, '$type "int"'],
    [{ text: { $regex: '\\Aa' } }, '\\A in $regex'],
  ])('%j, also on an empty collection', async (filter, feature) => {
    const things = repositoryWith({ n: { type: Number }, text: { type: String } });
    await expect(things.count(filter)).rejects.toMatchObject({
      code: 'UNSUPPORTED_BY_BACKEND',
      message: expect.stringContaining(feature),
    });
  });
});
