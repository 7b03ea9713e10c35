import { expect, test } from '@jest/globals';
import { BaseDocument, Document, Meerkat, Prop, trusted, ValidationError } from '../../src/documents/index.js';
import { describeBackends } from '../support/backends.js';
import { Address, Person } from './fixtures/models.js';
import { failureOf, open } from './fixtures/setup.js';

@Document()
class Account extends BaseDocument {
  @Prop({ default: 10, min: 0 }) readonly balance!: number;
  @Prop({ min: 0.2 }) readonly share?: number;
  @Prop({ min: 5 }) readonly level?: number;
  @Prop({ type: [String], default: ['user'] }) readonly roles!: string[];
  @Prop({ type: Address, default: () => ({ city: 'Oslo' }) }) readonly branch!: Address;
  @Prop({ immutable: true }) readonly owner?: string;
}

describeBackends('updates', (storage) => {
  test.each([
    ['top-level', 'likes', 'tags', 'nickname', (person) => [person.likes, person.tags, person.nickname]],
    ['dotted', 'home.visits', 'home.phones', 'home.street', ({ home }) => [home.visits, home.phones, home.street]],
    [
      'element',
      'trips.0.visits',
      'trips.0.phones',
      'trips.0.street',
      ({ trips: [t] }) => [t.visits, t.phones, t.street],
    ],
  ])('every method changes a %s field and refreshes the object', async (_kind, number, list, text, view) => {
    const { repository: people } = open(storage, Person);
    const ann = await people.create({ name: 'Ann', home: { city: 'Rome' }, trips: [{ city: 'Bern' }] });
    const steps = [
      [() => ann.updateSet(text, 'x'), [0, [], 'x']],
      [() => ann.updateInc(number, 5), [5, [], 'x']],
      [() => ann.updateInc(number), [6, [], 'x']],
      [() => ann.updatePush(list, 'a', 'b', 'a'), [6, ['a', 'b', 'a'], 'x']],
      [() => ann.updatePush(list), [6, ['a', 'b', 'a'], 'x']],
      [() => ann.updateAdd(list, 'b', 'c', 'd', 'e', 'c'), [6, ['a', 'b', 'a', 'c', 'd', 'e'], 'x']],
      [() => ann.updatePop(list), [6, ['a', 'b', 'a', 'c', 'd'], 'x']],
      [() => ann.updateShift(list), [6, ['b', 'a', 'c', 'd'], 'x']],
      [() => ann.updateRemove(list, 'a', 'd', 'z'), [6, ['b', 'c'], 'x']],
      [() => ann.updateClear(text), [6, ['b', 'c'], undefined]],
      [() => ann.updateClear(number), [0, ['b', 'c'], undefined]],
      [() => ann.update({ $max: { [number]: 3 }, $pull: { [list]: { $gt: 'b' } } }), [3, ['b'], undefined]],
    ];
    for (const [step, expected] of steps) {
      expect(await step()).toBe(true);
      expect(view(ann)).toEqual(expected);
    }
    expect(await people.findId(ann._id)).toEqual(ann);
    expect(ann.home).toBeInstanceOf(Address);
  });

  test('an update also brings in what others changed, and keeps unstored fields', async () => {
    const { repository: people, stored } = open(storage, Person);
    const ann = await people.create({ name: 'Ann' });
    ann.cache = 'warm';
    await (await people.findId(ann._id)).updateSet('nickname', 'A');
    expect(ann.nickname).toBeUndefined();
    await ann.updateInc('likes');
    expect([ann.nickname, ann.cache]).toEqual(['A', 'warm']);
    expect(await stored(ann)).toEqual({ _id: ann._id, name: 'Ann', likes: 1, tags: [], trips: [], nickname: 'A' });
    expect(ann.toJSON()).toEqual(await stored(ann));
  });

  test('concurrent updates of one object leave it with the last result', async () => {
    const ann = await open(storage, Person).repository.create({ name: 'Ann' });
    const names = Array.from({ length: 30 }, (_, index) => `tag${index}`);
    await Promise.all(names.map((name) => ann.updatePush('tags', name)));
    expect(ann.tags).toEqual(names);
  });

  test('a failed condition gives false and changes nothing', async () => {
    const ann = await open(storage, Person).repository.create({ name: 'Ann', likes: 2 });
    expect(await ann.update({ $set: { name: 'Bea' } }, { if: { likes: { $gt: 2 } } })).toBe(false);
    expect([ann.name, ann.isRemoved]).toEqual(['Ann', false]);
    expect(await ann.update({ $set: { name: 'Bea' } }, { if: { likes: 2 } })).toBe(true);
    expect(ann.name).toBe('Bea');
    await expect(ann.update({ $set: { name: 'Cy' } }, { if: undefined })).rejects.toThrow('"if" of update()');
  });

  test('of two racing decrements that would pass min, one is told', async () => {
    const { repository: accounts } = open(storage, Account);
    const { _id } = await accounts.create({});
    const copies = await Promise.all([accounts.findId(_id), accounts.findId(_id)]);
    const results = await Promise.all(copies.map((copy) => copy.updateInc('balance', -7)));
    expect(results.sort()).toEqual([false, true]);
    expect(copies.map((copy) => copy.isRemoved)).toEqual([false, false]);
    expect((await accounts.findId(_id)).balance).toBe(3);
  });

  test('bounds hold at their edge, for max, for a missing field and against rounding', async () => {
    const ann = await open(storage, Person).repository.create({ name: 'Ann', likes: 999 });
    expect([await ann.updateInc('likes', 2), await ann.updateInc('likes', 1)]).toEqual([false, true]);
    expect([await ann.updateInc('likes', -1001), await ann.updateInc('likes', -1000)]).toEqual([false, true]);
    const account = await open(storage, Account).repository.create({ share: 0.7 });
    expect([await account.updateInc('level', 4), await account.updateInc('level', 5)]).toEqual([false, true]);
    // 0.7 - 0.5 is 0.19999999999999996.
    expect(await account.updateInc('share', -0.5)).toBe(false);
  });

  test('racing updateMany calls apply once each to a row that lacks a default, and keep to their filter', async () => {
    const backend = storage.backend();
    const accounts = storage.own(new Meerkat({ backend })).collection(Account);
    const { _id } = await accounts.create({ level: 5 });
    const race = async (filter, update) => {
      await backend.documents.updateMany('Account', {}, { $unset: { balance: '' } });
      await Promise.all([1, 2].map(() => accounts.updateMany(filter, update)));
      return (await accounts.findId(_id)).balance;
    };
    expect(await race({}, { $inc: { balance: 1 } })).toBe(12);
    expect(await race({ level: 5 }, { $set: { level: 6 }, $inc: { balance: -3 } })).toBe(7);
  });

  test('with sanitizeFilter, a pushed value is never read as modifiers unless it is trusted', async () => {
    const accounts = storage.own(new Meerkat({ backend: storage.backend(), sanitizeFilter: true })).collection(Account);
    const account = await accounts.create({});
    await expect(account.update({ $push: { roles: { $each: [], $slice: 0 } } })).rejects.toThrow(ValidationError);
    await account.update({ $addToSet: { roles: 'a' } });
    await account.updatePush('roles', 'b', 'c');
    await account.update({ $push: { roles: trusted({ $each: ['d'], $slice: -4 }) } });
    expect(account.roles).toEqual(['a', 'b', 'c', 'd']);
  });

  test('an update builds on a default that is not stored yet', async () => {
    const { repository: accounts, tamper } = open(storage, Account, 'Account');
    const [one, ...others] = await accounts.createMany([{}, {}, { balance: 50 }]);
    for (const account of [one, others[0]]) await tamper(account, { $unset: { balance: '', roles: '', branch: '' } });
    await one.updateInc('balance', -3);
    await one.updatePush('roles', 'admin');
    await one.updateSet('branch.street', 'Main');
    expect([one.balance, one.roles, one.branch.label()]).toEqual([7, ['user', 'admin'], 'Main, Oslo']);
    expect(await accounts.updateMany({}, { $inc: { balance: -8 } })).toBe(2);
    expect((await accounts.find().sort({ _id: 1 }).all()).map(({ balance }) => balance)).toEqual([7, 2, 42]);
  });

  test('a path into a missing element, or into an object that would lack a required field, gives false', async () => {
    const ann = await open(storage, Person).repository.create({ name: 'Ann', tags: ['a'] });
    expect(await ann.updateSet('tags.3', 'x')).toBe(false);
    expect(await ann.updateSet('home.street', 'Main')).toBe(false);
    expect(await ann.updateSet('home.city', 'Rome')).toBe(true);
    expect([ann.tags, ann.home.city]).toEqual([['a'], 'Rome']);
  });

  test('updateRemove finds an embedded object by its declared fields', async () => {
    const { repository: people, tamper } = open(storage, Person);
    const ann = await people.create({ name: 'Ann' });
    await tamper(ann, {
      $set: { trips: [{ legacy: 1, city: 'Rome' }, { city: 'Rome', street: 'Via' }, { city: 'Bern' }] },
    });
    await ann.sync();
    await ann.updateRemove('trips', ann.trips[0], { city: 'Bern' });
    await ann.updateRemove('trips');
    expect(ann.trips.map((trip) => trip.label())).toEqual(['Via, Rome']);
  });

  test('values are literal, whatever they look like', async () => {
    const ann = await open(storage, Person).repository.create({ name: 'Ann', extra: { list: [1, 2] } });
    await ann.updateRemove('extra.list', { $gt: 0 });
    await ann.updatePush('extra.list', { $each: [7] });
    await ann.updateSet('extra.one', { $inc: 1 });
    await ann.updateSet('nickname', '$name');
    expect([ann.extra, ann.nickname]).toEqual([{ list: [1, 2, { $each: [7] }], one: { $inc: 1 } }, '$name']);
  });

  test('bad operands are refused before anything is sent', async () => {
    const { repository: people, stored } = open(storage, Person);
    const ann = await people.create({ name: 'Ann', home: { city: 'Rome' } });
    const before = await stored(ann);
    const refusals = [
      [() => ann.updateSet('nmae', 'x'), 'nmae', 'Did you mean "name"?'],
      [() => ann.updateSet('cache', 'x'), 'cache', 'not a stored field'],
      [() => ann.updateSet('likes', 'secret'), 'likes', 'must be a number'],
      [() => ann.updateSet('likes', -1), 'likes', 'at least 0'],
      [() => ann.updateSet('name', { $ne: null }), 'name', 'must be a string'],
      [() => ann.updateSet('name', null), 'name', 'required'],
      [() => ann.updateSet('nickname', undefined), 'nickname', 'updateClear'],
      [() => ann.updateSet('home', { street: 'secret' }), 'home.city', 'required'],
      [() => ann.updateSet('trips.city', 'x'), 'trips.city', 'Name a position'],
      [() => ann.updateSet('extra.__proto__.x', 1), 'extra.__proto__.x', 'not a valid path'],
      [() => ann.updateSet('_id', ann._id), '_id', 'immutable'],
      [() => ann.updateInc('name', 1), 'name', 'not a number'],
      [() => ann.updateInc('likes', Infinity), 'likes', 'finite'],
      [() => ann.updateInc('likes', null), 'likes', 'finite'],
      [() => ann.updatePush('name', 'x'), 'name', 'not an array'],
      [() => ann.updatePop('likes'), 'likes', 'not an array'],
      [() => ann.updatePush('trips', {}), 'trips.city', 'required'],
      [() => ann.updateClear('name'), 'name', 'required'],
      [() => ann.updateClear('home.city'), 'home.city', 'required'],
      [() => ann.update({ $mul: { likes: 2 } }), 'likes', '$mul cannot hold'],
    ];
    for (const [call, field, text] of refusals) {
      const error = await failureOf(call);
      expect(error).toBeInstanceOf(ValidationError);
      expect(error).toMatchObject({ code: 'VALIDATION_FAILED', field, message: expect.stringContaining(text) });
      expect(error.message).not.toContain('secret');
    }
    const clash = { $set: { 'home.city': 'Bern' }, $unset: { home: '' } };
    for (const update of [{ name: 'Bea' }, {}, { $set: {} }, [{ $set: {} }], { $rename: { name: 'x' } }, clash]) {
      await expect(ann.update(update)).rejects.toMatchObject({ code: 'INVALID_UPDATE' });
    }
    expect(await stored(ann)).toEqual(before);
    const account = await open(storage, Account).repository.create({ owner: 'Ann' });
    await expect(account.updateSet('owner', 'Bea')).rejects.toThrow('immutable');
  });

  test('the positional operators work on a server, and Memory refuses them by name', async () => {
    const ann = await open(storage, Person).repository.create({ name: 'Ann', trips: [{ city: 'A' }, { city: 'B' }] });
    const update = ann.update({ $set: { 'trips.$.street': 'Main' } }, { if: { 'trips.city': 'B' } });
    if (storage.kind === 'memory') return expect(update).rejects.toThrow('does not support the positional operators');
    await update;
    await ann.updatePush('trips.$[].phones', '1');
    expect(ann.trips.map(({ street, phones }) => [street, ...phones])).toEqual([
      [undefined, '1'],
      ['Main', '1'],
    ]);
    const mixed = ann.update({ $set: { 'trips.$.street': 'x', 'tags.0': 'y' } }, { if: { 'trips.city': 'B' } });
    await expect(mixed).rejects.toThrow('Make two updates');
  });

  test('an object cannot be changed by assignment', async () => {
    const ann = await open(storage, Person).repository.create({
      name: 'Ann',
      home: { city: 'Rome' },
      extra: { a: [1] },
    });
    const assignments = [
      () => (ann.name = 'Bea'),
      () => (ann.nickname = 'B'),
      () => (ann._id = null),
      () => (ann.home.city = 'Bern'),
      () => ann.tags.push('x'),
      () => ann.extra.a.push(2),
    ];
    for (const assign of assignments) expect(assign).toThrow(/read only|not extensible/);
  });

  test('an object made with new refuses updates', async () => {
    const loose = new Person();
    for (const call of [loose.updateInc('likes'), loose.sync(), loose.remove(), loose.reinsert({ force: true })]) {
      await expect(call).rejects.toMatchObject({ code: 'DETACHED_DOCUMENT' });
    }
  });
});
