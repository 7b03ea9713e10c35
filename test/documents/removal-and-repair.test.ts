import { expect, test } from '@jest/globals';
import { BaseDocument, DeserializationError, Document, Prop } from '../../src/documents/index.js';
import { describeBackends } from '../support/backends.js';
import { Person } from './fixtures/models.js';
import { failureOf, open } from './fixtures/setup.js';

@Document()
class Span extends BaseDocument {
  @Prop({ required: true }) readonly from!: number;
  @Prop({ required: true }) readonly to!: number;

  protected override validate(): void {
    if (this.from > this.to) throw new Error('it ends before it starts');
  }
}

describeBackends('removal and repair', (storage) => {
  test.each([
    ['an update', (copy) => copy.updateSet('nickname', 'A')],
    ['a guarded update', (copy) => copy.updateInc('likes')],
    ['a conditional update', (copy) => copy.update({ $set: { nickname: 'A' } }, { if: { likes: 3 } })],
    ['sync', (copy) => copy.sync()],
    ['remove', (copy) => copy.remove()],
  ])('%s finds that the document was removed elsewhere', async (_name, call) => {
    const { repository: people } = open(storage, Person);
    const ann = await people.create({ name: 'Ann', likes: 3 });
    const copy = await people.findId(ann._id);
    expect([await ann.remove(), ann.isRemoved, copy.isRemoved]).toEqual([true, true, false]);
    expect([await call(copy), copy.isRemoved, copy.name, copy.likes]).toEqual([false, true, 'Ann', 3]);

    await ann.reinsert();
    expect([await copy.updateInc('likes'), await copy.sync(), await copy.remove()]).toEqual([false, false, false]);
    expect((await people.findId(ann._id)).likes).toBe(3);
  });

  test('reinsert acts on a removed document only, and brings back undeclared fields', async () => {
    const { repository: people, stored, tamper } = open(storage, Person);
    const ann = await people.create({ name: 'Ann', seen: 5, home: { city: 'Rome' }, trips: [{ city: 'Bern' }] });
    const before = await tamper(ann, { $set: { legacy: 1, 'home.legacy': 2, 'trips.0.legacy': 3 } });
    expect(await ann.reinsert()).toBe(false);
    await ann.remove();
    expect([await ann.reinsert(), ann.isRemoved]).toEqual([true, false]);
    expect(await stored(ann)).toEqual(before);
    expect(await ann.updateInc('likes')).toBe(true);
  });

  test('of copies that race to reinsert, one does', async () => {
    const { repository: people } = open(storage, Person);
    const { _id } = await people.create({ name: 'Ann' });
    const copies = await Promise.all([1, 2, 3].map(() => people.findId(_id)));
    await Promise.all(copies.map((copy) => copy.remove()));
    expect((await Promise.all(copies.map((copy) => copy.reinsert()))).sort()).toEqual([false, false, true]);
  });

  test('reinsert throws when a unique key has been taken since', async () => {
    const { repository: people } = open(storage, Person);
    const ann = await people.create({ name: 'Ann' });
    await ann.remove();
    await people.create({ name: 'Ann' });
    await expect(ann.reinsert()).rejects.toMatchObject({ code: 'DUPLICATE_KEY', index: 'name_1' });
    expect(ann.isRemoved).toBe(true);
  });

  test('a corrupted document throws, leaves the object alone, and can be repaired', async () => {
    const { repository: people, stored, tamper } = open(storage, Person);
    const ann = await people.create({ name: 'Ann', home: { city: 'Rome' } });
    await tamper(ann, { $set: { 'home.visits': 'secret', 'home.legacy': 1, legacy: 2, nickname: 'A' } });
    const expected = { collection: 'people', id: String(ann._id), field: 'home.visits', writeApplied: false };
    for (const read of [() => ann.sync(), () => people.findId(ann._id), () => people.find().all()]) {
      const error = await failureOf(read);
      expect(error).toBeInstanceOf(DeserializationError);
      expect(error).toMatchObject(expected);
      expect(error.message).toMatch(new RegExp(`${ann._id} in "people".*"home.visits"`));
      expect(error.message).not.toMatch(/secret|applied/);
    }

    const error = await failureOf(ann.updateInc('likes'));
    expect(error).toMatchObject({ writeApplied: true, message: expect.stringContaining('The write was applied') });
    expect([(await stored(ann)).likes, ann.likes, ann.nickname]).toEqual([1, 0, undefined]);

    expect(await ann.reinsert({ force: true })).toBe(true);
    expect(await stored(ann)).toEqual({ ...ann.toJSON(), legacy: 2, home: { ...ann.home, legacy: 1 } });
    expect(await people.findId(ann._id)).toEqual(ann);
  });

  test('a bad document spoils neither a shared read nor the rest of a cursor', async () => {
    const { repository: people, tamper } = open(storage, Person);
    const [ann, bea] = await people.createMany([{ name: 'Ann' }, { name: 'Bea' }]);
    await tamper(ann, { $set: { tags: 'no array' } });
    const [first, second] = await Promise.allSettled([people.findId(ann._id), people.findId(bea._id)]);
    expect([first.reason.field, second.value.name]).toEqual(['tags', 'Bea']);
    const cursor = people.find().sort({ name: 1 });
    await expect(cursor.next()).rejects.toMatchObject({ id: String(ann._id) });
    expect((await cursor.next()).name).toBe('Bea');
    await people.updateMany({ _id: ann._id }, { $set: { tags: [] } });
    expect(await ann.sync()).toBe(true);
  });

  test("the class's own validate() runs on create and on every result", async () => {
    const { repository: spans } = open(storage, Span);
    await expect(spans.create({ from: 2, to: 1 })).rejects.toThrow(/Invalid Span.*ends before it starts/);
    expect(await spans.count()).toBe(0);
    const span = await spans.create({ from: 1, to: 2 });
    await expect(span.updateSet('from', 3)).rejects.toMatchObject({
      code: 'DESERIALIZATION_FAILED',
      writeApplied: true,
    });
    expect(span.from).toBe(1);
  });
});
