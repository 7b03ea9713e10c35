import { expect, test } from '@jest/globals';
import mongoose from 'mongoose';
import { Meerkat, MongoBackend } from '../../src/index.js';
import { describeBackends } from '../support/backends.js';
import { Person } from './fixtures/models.js';

const address = new mongoose.Schema({ city: String, zip: String });
const schema = new mongoose.Schema(
  {
    name: String,
    likes: Number,
    tags: [String],
    home: address,
    trips: [address],
    balance: 'Decimal128',
    badge: 'UUID',
  },
  { timestamps: true },
);

describeBackends(
  'a collection that Mongoose wrote',
  (storage) => {
    test('is read and updated with nothing lost, and Mongoose reads it back', async () => {
      const connection = storage.own(await mongoose.createConnection(storage.uri).asPromise());
      const Theirs = connection.model('Person', schema, 'people');
      const people = storage.own(new Meerkat({ backend: new MongoBackend({ connection }) })).collection(Person);
      const { _id } = await Theirs.create({
        name: 'Ann',
        home: { city: 'Rome', zip: '001' },
        trips: [{ city: 'Bern', zip: '3000' }, { city: 'Oslo' }],
        balance: '1.10',
        badge: '09190f70-3d30-11e5-8814-0f4df9a59c41',
      });
      const stored = () => storage.db.collection('people').findOne({ _id });
      const before = await stored();
      expect(Object.keys(before)).toEqual(expect.arrayContaining(['__v', 'createdAt', 'updatedAt']));

      const ann = await people.findId(_id);
      expect([ann.likes, ann.nickname, ann.home.visits, ann.balance]).toEqual([0, undefined, 0, undefined]);
      await ann.updateInc('likes', 2);
      await ann.updatePush('tags', 'new');
      await ann.updateSet('home.city', 'Pisa');
      await ann.updateRemove('trips', ann.trips[1]);
      const expected = {
        ...before,
        likes: 2,
        tags: ['new'],
        home: { ...before.home, city: 'Pisa' },
        trips: [before.trips[0]],
      };
      expect(await stored()).toEqual(expected);

      await ann.remove();
      await ann.reinsert();
      await ann.reinsert({ force: true });
      expect(await stored()).toMatchObject(expected);

      const theirs = await Theirs.findById(_id);
      theirs.tags.push('theirs');
      await theirs.save();
      await ann.sync();
      expect([theirs.likes, theirs.home.zip, ann.tags]).toEqual([2, '001', ['new', 'theirs']]);
      expect((await Theirs.findById((await people.create({ name: 'Bea' }))._id)).name).toBe('Bea');
    });
  },
  ['replica set'],
);
