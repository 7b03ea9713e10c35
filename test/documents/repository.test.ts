import { expect, jest, test } from '@jest/globals';
import { Types } from 'mongoose';
import {
  BaseDocument,
  Collection,
  Document,
  DuplicateKeyError,
  literal,
  Prop,
  Repository,
  trusted,
} from '../../src/documents/index.js';
import { describeBackends } from '../support/backends.js';
import { Person } from './fixtures/models.js';
import { failureOf, meerkatOn, open } from './fixtures/setup.js';

@Collection(Person)
class People extends Repository<Person> {
  findByName(name: string) {
    return this.findOne({ name });
  }
}

@Document({ indexes: [[{ badge: 1 }, { unique: true, sparse: true }]] })
class Employee extends Person {
  @Prop() readonly badge?: number;
  @Prop({ default: 7 }) declare readonly likes: number;
}

@Document({ collection: 'people' })
class AnyPerson extends BaseDocument {
  @Prop() readonly name?: string;
}

const namesOf = async (cursor) => (await cursor.all()).map(({ name }) => name).join('');

describeBackends('repositories', (storage) => {
  async function seeded(options?) {
    const opened = open(storage, Person, 'people', options);
    await opened.repository.createMany(
      [...'abcde'].map((name, likes) => ({ name, likes, tags: likes % 2 ? ['odd'] : [] })),
    );
    return { ...opened, people: opened.repository };
  }

  test('create, findId and findOne', async () => {
    const { repository: people } = open(storage, Person);
    const ann = await people.create({ name: 'Ann' });
    expect(ann).toBeInstanceOf(Person);
    expect(ann).toMatchObject({ name: 'Ann', likes: 0, tags: [], cache: 'cold', isRemoved: false });
    for (const found of [people.findId(ann._id), people.findId(String(ann._id)), people.findOne({ name: 'Ann' })]) {
      expect(await found).toEqual(ann);
    }
    expect(await people.findId(new Types.ObjectId())).toBeUndefined();
    expect(await people.findOne({ name: 'Bea' })).toBeUndefined();
    expect(await people.findOne()).toEqual(ann);
  });

  test('create and createMany check every input before they store any', async () => {
    const { repository: people } = open(storage, Person);
    await expect(people.create({})).rejects.toMatchObject({ code: 'VALIDATION_FAILED', field: 'name' });
    await expect(people.create({ name: 'Ann', cache: 'x' })).rejects.toMatchObject({ field: 'cache' });
    await expect(people.create(undefined)).rejects.toMatchObject({ code: 'VALIDATION_FAILED' });
    await expect(people.createMany([{ name: 'Ann' }, { name: '' }])).rejects.toMatchObject({ field: 'name' });
    expect([await people.createMany([]), await people.count()]).toEqual([[], 0]);
    await expect(people.createMany([{ name: 'a' }, { name: 'a' }, { name: 'b' }])).rejects.toThrow(DuplicateKeyError);
    expect(await people.count()).toBe(2);
  });

  test('a duplicate late in a long createMany keeps out no other document', async () => {
    const { people } = await seeded();
    const inputs = Array.from({ length: 6500 }, (_, index) => ({ name: index === 2100 ? 'a' : `p${index}` }));
    await expect(people.createMany(inputs)).rejects.toThrow(DuplicateKeyError);
    expect(await people.count()).toBe(5 + 6499);
  });

  test('cursors sort, skip, limit and iterate', async () => {
    const { people } = await seeded();
    expect(await namesOf(people.find().sort({ likes: -1 }).skip(1).limit(3))).toBe('dcb');
    expect(await namesOf(people.find({ tags: 'odd' }, { sort: { name: 'desc' }, limit: 0 }))).toBe('db');
    expect((await people.findOne({}, { sort: { likes: -1 } })).name).toBe('e');

    const cursor = people.find().sort({ name: 1 });
    expect((await Promise.all([cursor.next(), cursor.next()])).map(({ name }) => name)).toEqual(['a', 'b']);
    expect(() => cursor.limit(1)).toThrow('before the cursor');
    for await (const person of cursor) if (person.name === 'd') break;
    expect([await cursor.next(), await cursor.all()]).toEqual([undefined, []]);
    expect(() => people.find().sort({ nmae: 1 })).toThrow('Did you mean "name"?');
    expect(() => people.find({}, { limt: 1 })).toThrow('Did you mean "limit"?');
    expect(() => people.find().skip(-1)).toThrow('from 0 up');
  });

  test('a cursor builds only the documents that are read', async () => {
    const { repository: people, backend } = open(storage, AnyPerson);
    await people.createMany(Array.from({ length: 5000 }, (_, index) => ({ name: `p${index}` })));
    const find = backend.documents.find.bind(backend.documents);
    let fetched = 0;
    jest.spyOn(backend.documents, 'find').mockImplementation((...args) => {
      const rows = find(...args);
      return { ...rows, read: () => rows.read().then((batch) => ((fetched += batch.length), batch)) };
    });
    const cursor = people.find();
    await cursor.next();
    expect(fetched).toBeLessThanOrEqual(2000);
    expect(await cursor.all()).toHaveLength(4999);
  });

  test('count, updateMany and removeMany', async () => {
    const { people } = await seeded();
    expect(await people.updateMany({ tags: 'odd' }, { $inc: { likes: 10 } })).toBe(2);
    expect(await people.count({ likes: { $gt: '10' } })).toBe(2);
    expect(await people.removeMany({ name: /^[AB]/i })).toBe(2);
    expect(await people.removeMany({})).toBe(3);
  });

  test('unsafe ids and filters are refused', async () => {
    const { people } = await seeded();
    for (const id of [{ $ne: null }, undefined, null, 5, 'twelve chars', { _bsontype: 'ObjectId' }]) {
      await expect(people.findId(id)).rejects.toMatchObject({ code: 'INVALID_ID' });
    }
    const code = { $function: { body: 'function() { return true; }', args: [], lang: 'js' } };
    const filters = [
      [{ nmae: 'a' }, 'Did you mean "name"?'],
      [{ 'home.town': 'a' }, '"home.town" is not a stored field'],
      [{ $or: [{ trips: { $elemMatch: { town: 'a' } } }] }, '"trips.town"'],
      [{ $expr: { $eq: ['$nmae', 'a'] } }, '"nmae"'],
      [{ name: undefined }, 'undefined'],
      [{ name: { $in: ['a', undefined] } }, 'undefined'],
      [{ name: literal(undefined) }, 'undefined'],
      [{ extra: { a: undefined } }, 'undefined'],
      [{ likes: 'secret' }, 'must be a number'],
      [{ likes: { $gt: 1, other: 2 } }, '"other"'],
      [{ $where: 'true' }, '$where'],
      [{ trips: { $elemMatch: { $where: 'true' } } }, '$where'],
      [{ $expr: { $and: [code] } }, '$function'],
      [{ likes: { $gte: null } }, 'other than null'],
      [{ $or: [] }, '$or'],
      [null, 'plain object'],
      [new Types.ObjectId(), 'plain object'],
    ];
    for (const [filter, text] of filters) {
      for (const call of [() => people.find(filter), () => people.removeMany(filter)]) {
        const error = await failureOf(call);
        expect(error).toMatchObject({ code: 'INVALID_FILTER', message: expect.stringContaining(text) });
        expect(error.message).not.toContain('secret');
      }
    }
    for (const call of [
      people.removeMany(),
      people.updateMany(undefined, { $set: { likes: 1 } }),
      people.findOne(undefined),
    ]) {
      await expect(call).rejects.toThrow('needs a filter');
    }
    expect(await people.count()).toBe(5);
  });

  test('literal() and sanitizeFilter keep outside input from being an operator', async () => {
    const { people } = await seeded();
    const strict = meerkatOn(storage, { sanitizeFilter: true }).collection(Person);
    const hostile = { $ne: null };
    await people.create({ name: 'f', extra: hostile });
    expect(await people.count({ name: hostile })).toBe(6);
    expect(await people.count({ name: literal('a'), likes: { $in: literal([0, '1']) } })).toBe(1);
    expect(await namesOf(people.find({ extra: literal(hostile) }))).toBe('f');
    expect(await strict.count({ extra: { $eq: null } })).toBe(0);
    const refused = [
      people.count({ name: literal(hostile) }),
      people.count({ name: literal(/./) }),
      strict.count({ name: hostile }),
      strict.count({ $or: [{ name: hostile }] }),
      strict.count({ $expr: { $eq: [1, 1] } }),
    ];
    for (const { reason } of await Promise.allSettled(refused)) expect(reason.code).toBe('INVALID_FILTER');
    expect(await strict.count({ name: 'e', likes: trusted({ $gt: 2 }) })).toBe(1);
    expect(await strict.count(trusted({ likes: { $gt: 2 } }))).toBe(2);

    const b = await strict.findOne({ name: 'b' });
    await expect(b.update({ $pull: { tags: hostile } })).rejects.toThrow('trusted()');
    await b.update({ $pull: { tags: trusted(hostile) } });
    expect(b.tags).toEqual([]);
  });

  test('close ends under steady traffic', async () => {
    const { people, meerkat } = await seeded();
    const readers = [1, 2, 3].map(async () => {
      for (let round = 0; round < 1000; round++) await people.count();
    });
    const outcomes = Promise.allSettled(readers);
    await meerkat.close();
    expect((await outcomes).map(({ reason }) => reason?.code)).toEqual(['CLOSED', 'CLOSED', 'CLOSED']);
  });

  test('concurrent calls share a round trip, and each gets its own object or error', async () => {
    const { people, backend } = await seeded();
    const [insert, findIds] = [jest.spyOn(backend.documents, 'insert'), jest.spyOn(backend.documents, 'findIds')];
    const outcomes = await Promise.allSettled(
      ['x', 'a', 'y', 'y', ''].map((name) => people.create({ name, born: '2000-01-01' })),
    );
    const codes = outcomes.map(({ reason }) => reason?.code);
    expect(codes).toEqual([undefined, 'DUPLICATE_KEY', undefined, 'DUPLICATE_KEY', 'VALIDATION_FAILED']);
    const [x, y] = [outcomes[0].value._id, outcomes[2].value._id];
    const found = await Promise.all([x, new Types.ObjectId(), y, x].map((id) => people.findId(id)));
    expect(found.map((person) => person?.name)).toEqual(['x', undefined, 'y', 'x']);
    expect(found[0].born).not.toBe(found[3].born);
    expect([insert.mock.calls.length, findIds.mock.calls.length]).toEqual([1, 1]);
  });

  test('a find sees every write that finished before it, under load', async () => {
    const { repository: people } = open(storage, Person);
    const all = await people.createMany([...'abcdefgh'].map((name) => ({ name })));
    await Promise.all(
      all.map(async (person) => {
        for (let round = 1; round <= 10; round++) {
          await person.updateInc('likes');
          expect((await people.findId(person._id)).likes).toBe(round);
        }
      }),
    );
  });

  test('a unique index is in force for the first write, and existing duplicates name it', async () => {
    const { repository: loose } = open(storage, AnyPerson);
    const [first] = await loose.createMany([{ name: 'secret' }, { name: 'secret' }]);
    const meerkat = meerkatOn(storage, { models: [Person] });
    const error = await failureOf(meerkat.ensureIndexes());
    expect(error).toMatchObject({ code: 'INDEX_FAILED', message: expect.stringContaining('"name_1" on "people"') });
    expect(error.message).not.toContain('secret');
    await first.remove();
    const duplicate = await failureOf(meerkat.collection(Person).create({ name: 'secret' }));
    expect(duplicate).toMatchObject({ code: 'DUPLICATE_KEY', collection: 'people', index: 'name_1' });
    expect(`${duplicate.stack}${duplicate.cause}`).not.toContain('secret');
  });

  test('Meerkat gives the collection class, by class or by name', async () => {
    const meerkat = meerkatOn(storage, { models: [Person, People, Employee] });
    const people = meerkat.collection(People);
    expect(people).toBeInstanceOf(People);
    expect(meerkat.collection(Person)).toBe(people);
    expect(meerkat.collection('Person')).toBe(people);
    expect(meerkat.collection('Employee').constructor).toBe(Repository);
    expect(() => meerkat.collection('Persn')).toThrow('Did you mean "Person"?');
    const pending = people.create({ name: 'Ann' });
    await meerkat.close();
    await pending;
    await expect(people.count()).rejects.toMatchObject({ code: 'CLOSED' });
    expect(
      (
        await meerkatOn(storage, { models: [new People()] })
          .collection(People)
          .findByName('Ann')
      ).name,
    ).toBe('Ann');
  });

  test('a subclass inherits fields and indexes, in a collection of its own', async () => {
    const {
      repository: staff,
      meerkat,
      stored,
    } = open(storage, Employee, 'My_Model_Employee', { namespace: 'My::Model' });
    const ann = await staff.create({ name: 'Ann', badge: 1 });
    expect(ann).toBeInstanceOf(Employee);
    expect(await stored(ann)).toMatchObject({ name: 'Ann', badge: 1, likes: 7 });
    await expect(staff.create({ name: 'Ann' })).rejects.toMatchObject({ index: 'name_1' });
    await expect(staff.create({ name: 'Bea', badge: 1 })).rejects.toMatchObject({ index: 'badge_1' });
    await expect(meerkat.collection(Person).create({ name: 'Cy', badge: 2 })).rejects.toMatchObject({ field: 'badge' });
    expect(await meerkat.collection(Person).count()).toBe(0);
  });
});
