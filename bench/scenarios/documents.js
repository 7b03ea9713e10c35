import mongoose from 'mongoose';
import { callsPerSecond, check, perSecond, range } from './measuring.js';
import { freshUri, openDeeme } from './peers.js';

const FIELDS = {
  name: { type: String, required: true },
  likes: { type: Number, default: 0, min: 0 },
  tags: { type: [String] },
  born: { type: Date },
};

const person = (n) => ({ name: `Person ${n}`, likes: 0, tags: ['a', 'b'], born: new Date(n) });

/** The same calls on each library, each in its own idiom. */
const libraries = {
  async Deeme(db) {
    const { BaseDocument, Document, Meerkat, Prop } = await import('../../dist/index.js');
    class Person extends BaseDocument {}
    for (const [name, options] of Object.entries(FIELDS)) Prop(options)(Person.prototype, name);
    Document({ collection: 'people' })(Person);
    const { deeme, backend } = await openDeeme({ db }, { workers: false });
    await deeme.on('created', () => {}, { name: 'n' });
    const people = new Meerkat({ backend }).collection(Person);
    return {
      events: 'deeme_jobs',
      findId: (id) => people.findId(id),
      create: (input) => people.create(input),
      createMany: (inputs) => people.createMany(inputs),
      readAll: () => people.find().all(),
      increment: (found) => found.updateInc('likes', 1),
      transaction: (input) => deeme.transaction(async () => deeme.emit('created', await people.create(input))),
    };
  },
  async Mongoose(db) {
    const connection = mongoose.createConnection().setClient(db.client);
    const Person = connection.model('Person', new mongoose.Schema(FIELDS), 'people');
    await Person.init();
    return {
      findId: (id) => Person.findById(id).exec(),
      create: (input) => Person.create(input),
      createMany: (inputs) => Person.insertMany(inputs),
      readAll: () => Person.find().exec(),
    };
  },
  async driver(db) {
    const [people, events] = [db.collection('people'), await db.createCollection('events')];
    async function insertBoth(input, session) {
      await people.insertOne(input, { session });
      await events.insertOne({ name: 'created', payload: input }, { session });
    }
    return {
      events: 'events',
      findId: (_id) => people.findOne({ _id }),
      create: (input) => people.insertOne(input),
      increment: ({ _id }) => people.findOneAndUpdate({ _id }, { $inc: { likes: 1 } }, { returnDocument: 'after' }),
      transaction: (input) =>
        db.client.withSession((session) => session.withTransaction(() => insertBoth(input, session))),
    };
  },
};

/** `measure` gets the library, with `stored` people in an otherwise empty collection. */
function scenario(title, peer, target, stored, measure) {
  const contender = (name) => async (servers) => {
    const db = (await mongoose.mongo.MongoClient.connect(freshUri(servers))).db();
    const library = await libraries[name](db);
    const people = db.collection('people');
    return async () => {
      await Promise.all(
        [people, db.collection(library.events ?? 'events')].map((collection) => collection.deleteMany({})),
      );
      const ids = Object.values((await people.insertMany(range(stored).map(person))).insertedIds);
      return measure(library, { ids, db, added: async () => (await people.countDocuments()) - stored });
    };
  };
  return {
    contenders: { Deeme: contender('Deeme'), [peer]: contender(peer) },
    rows: [{ title, unit: 'per second', peers: [peer], target }],
  };
}

const finding =
  (callers, count) =>
  (library, { ids }) =>
    callsPerSecond(callers, count, async (n) =>
      check('name', (await library.findId(ids[n % ids.length])).name, `Person ${n % ids.length}`),
    );

const creating =
  (count, create) =>
  async (library, { added }) => {
    const rate = await create(library);
    check('created', await added(), count);
    return rate;
  };

const creatingFrom = (callers, count) =>
  creating(count, (library) => callsPerSecond(callers, count, (n) => library.create(person(n))));

export const documentScenarios = {
  'find-50': scenario('`findId` from 50 callers', 'Mongoose', 5, 5000, finding(50, 6000)),
  'create-50': scenario('`create` from 50 callers', 'Mongoose', 5, 1, creatingFrom(50, 4000)),
  read: scenario('Read 20,000 documents', 'Mongoose', 1.3, 20_000, (library) =>
    perSecond(20_000, async () => check('read', (await library.readAll()).length, 20_000)),
  ),
  'create-many': scenario(
    '`createMany` of 10,000',
    'Mongoose',
    4,
    1,
    creating(10_000, (library) => {
      const inputs = range(10_000).map(person);
      return perSecond(10_000, () => library.createMany(inputs));
    }),
  ),
  increment: scenario('`updateInc`, one at a time', 'driver', 0.9, 1, async (library, { ids: [id] }) => {
    const found = await library.findId(id);
    const rate = await callsPerSecond(1, 600, () => library.increment(found));
    check('likes', (await library.findId(id)).likes, 600);
    return rate;
  }),
  'find-1': scenario('`findId`, one at a time', 'driver', 0.9, 5000, finding(1, 2000)),
  'create-1': scenario('`create`, one at a time', 'driver', 0.9, 1, creatingFrom(1, 600)),
  transaction: scenario(
    'A transaction with one document and one event',
    'driver',
    0.8,
    1,
    async (library, { db, added }) => {
      const rate = await callsPerSecond(1, 1500, (n) => library.transaction(person(n)));
      check('documents', await added(), 1500);
      check('events', await db.collection(library.events).countDocuments(), 1500);
      return rate;
    },
  ),
};
