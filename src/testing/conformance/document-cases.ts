import assert from 'node:assert/strict';
import mongoose from 'mongoose';
import type { Backend } from '../../backends/contract/backend.js';
import type { Bson, Row, RowQuery } from '../../backends/contract/document-store.js';
import type { TransactionHandle } from '../../backends/contract/transaction-handle.js';
import type { ConformanceCase } from './conformance-case.js';

const THINGS = 'conformance_things';
const UNIQUE_NAME = { name: 'name_1', key: { name: 1 }, unique: true };

function rowOf(fields: Bson): Row {
  return { _id: new mongoose.mongo.ObjectId(), ...fields };
}

async function seed(backend: Backend, ...fields: Bson[]): Promise<Row[]> {
  const rows = fields.map(rowOf);
  assert.equal((await backend.documents.insert(THINGS, rows)).size, 0);
  return rows;
}

/** The `n` of each row, joined, in the order of `n` unless the query has a sort. */
async function numbers(backend: Backend, query: Partial<RowQuery> = {}, handle?: TransactionHandle): Promise<string> {
  const cursor = backend.documents.find(THINGS, { filter: {}, sort: [['n', 1]], ...query }, handle);
  const found: unknown[] = [];
  for (let rows = await cursor.read(); rows.length > 0; rows = await cursor.read()) {
    found.push(...rows.map((row) => row.n));
  }
  await cursor.close();
  return found.join();
}

/** Compared as Extended JSON, which shows BSON types and is the same in every realm. */
function assertSameRow(actual: unknown, expected: unknown): void {
  const { EJSON } = mongoose.mongo.BSON;
  assert.equal(EJSON.stringify(actual, { relaxed: false }), EJSON.stringify(expected, { relaxed: false }));
}

function isError(code: string, text = ''): (error: unknown) => boolean {
  return (error) => {
    const { message, code: actual } = error as Error & { code: string };
    assert.equal(actual, code);
    assert.ok(message.includes(text) && !message.includes('secret'), message);
    return true;
  };
}

const rowCases: readonly ConformanceCase[] = [
  {
    name: 'documents: a collection that was never written is empty',
    async run(backend) {
      const { _id } = rowOf({});
      assert.equal(await numbers(backend), '');
      assert.equal(await backend.documents.count(THINGS, {}), 0);
      assert.equal(await backend.documents.findOne(THINGS, { filter: {} }), undefined);
      assert.equal(await backend.documents.updateOne(THINGS, _id, undefined, { $set: { n: 1 } }), undefined);
      assert.equal(await backend.documents.removeOne(THINGS, _id), undefined);
    },
  },
  {
    name: 'documents: rows keep their BSON types, and belong to the caller',
    async run(backend) {
      const [row] = await seed(backend, {
        at: new Date(5),
        bytes: new mongoose.mongo.Binary(Buffer.from('ab')),
        list: [{ a: null }],
        n: 1.5,
      });
      const ids = [row!._id, row!._id, rowOf({})._id];
      const found = await backend.documents.findIds(THINGS, ids);
      assertSameRow(found, [row]);
      (found[0]!.list as unknown[]).push(1);
      assertSameRow(await backend.documents.findIds(THINGS, ids), [row]);
    },
  },
  {
    name: 'documents: find filters, sorts, skips and limits, over several batches',
    async run(backend) {
      await seed(backend, ...Array.from({ length: 4500 }, (_, n) => ({ n, tags: [n % 2 ? 'odd' : 'even'] })));
      const filter = { tags: 'odd', n: { $lt: 10 } };
      assert.equal(await numbers(backend, { filter, sort: [['n', -1]], skip: 1, limit: 3 }), '7,5,3');
      assert.equal((await backend.documents.findOne(THINGS, { filter, sort: [['n', -1]], skip: 1 }))?.n, 7);
      assert.equal(await backend.documents.count(THINGS, filter), 5);
      assert.equal(await numbers(backend), Array.from({ length: 4500 }, (_, n) => n).join());
    },
  },
  {
    name: 'documents: each racing update sees its own result, and a condition holds',
    async run(backend) {
      const [row] = await seed(backend, { n: 0 });
      const increment = (): Promise<Row | undefined> =>
        backend.documents.updateOne(THINGS, row!._id, { n: { $lt: 5 } }, { $inc: { n: 1 } });
      const results = await Promise.all(Array.from({ length: 20 }, increment));
      assert.equal(
        results
          .flatMap((result) => (result ? [result.n] : []))
          .sort()
          .join(),
        '1,2,3,4,5',
      );
    },
  },
  {
    name: 'documents: an update that does not fit the row changes nothing',
    async run(backend) {
      const [row] = await seed(backend, { n: 1, text: 'secret' });
      for (const misfit of [{ $inc: { text: 1 } }, { $push: { text: 1 } }, { $max: { 'text.part': 1 } }]) {
        const update = backend.documents.updateOne(THINGS, row!._id, undefined, { $set: { n: 2 }, ...misfit });
        await assert.rejects(update, isError('UPDATE_REJECTED'));
      }
      assert.equal(await numbers(backend), '1');
    },
  },
  {
    name: 'documents: writes of many count their matches, and one remover gets a row',
    async run(backend) {
      const [first] = await seed(backend, { n: 1 }, { n: 2 }, { n: 3 }, { n: 4 });
      assert.equal(await backend.documents.updateMany(THINGS, { n: { $gte: 3 } }, { $set: { n: 4 } }), 2);
      assert.equal(await backend.documents.removeMany(THINGS, { n: 4 }), 2);
      const removals = await Promise.all([1, 2, 3].map(() => backend.documents.removeOne(THINGS, first!._id)));
      assertSameRow(removals.filter(Boolean), [first]);
      assert.equal(await numbers(backend), '2');
    },
  },
  {
    name: 'documents: a refused row does not stop the others in its insert',
    async run(backend) {
      await backend.documents.ensureIndex(THINGS, UNIQUE_NAME);
      const [taken] = await seed(backend, { n: 0, name: 'secret' });
      const rows = [rowOf({ n: 1, name: 'secret' }), rowOf({ n: 2, name: 'b' }), { ...taken!, name: 'c' }];
      const errors = await backend.documents.insert(THINGS, rows);
      assert.equal([...errors.keys()].join(), '0,2');
      isError('DUPLICATE_KEY', '"name_1"')(errors.get(0));
      isError('DUPLICATE_KEY', '"_id_"')(errors.get(2));
      assert.equal(await numbers(backend), '0,2');
    },
  },
  {
    name: 'documents: a row over 16 MiB is refused alone',
    async run(backend) {
      const sizes = [1, 2 ** 24 + 100, 1, 2 ** 24 + 2 ** 21];
      const errors = await backend.documents.insert(
        THINGS,
        sizes.map((size, n) => rowOf({ n, text: 'x'.repeat(size) })),
      );
      assert.equal([...errors.keys()].join(), '1,3');
      for (const error of errors.values()) isError('DOCUMENT_TOO_LARGE')(error);
      assert.equal(await numbers(backend), '0,2');
    },
  },
  {
    name: 'documents: a unique index holds on updates, and frees the keys of changed and removed rows',
    async run(backend) {
      const store = backend.documents;
      await store.ensureIndex(THINGS, UNIQUE_NAME);
      await store.ensureIndex(THINGS, UNIQUE_NAME);
      const [a, b] = await seed(backend, { name: ['a', 'secret'] }, { name: 'b' }, { n: 'has no name' });
      const rename = (row: Row, name: unknown): Promise<unknown> =>
        store.updateOne(THINGS, row._id, undefined, { $set: { name } });
      await assert.rejects(rename(b!, 'secret'), isError('DUPLICATE_KEY'));
      await assert.rejects(rename(b!, null), isError('DUPLICATE_KEY'));
      await rename(a!, 'a');
      await rename(b!, 'secret');
      await store.removeOne(THINGS, a!._id);
      await seed(backend, { name: 'a' }, { name: 'b' });
    },
  },
  {
    name: 'documents: sparse and partial indexes cover only their rows',
    async run(backend) {
      await backend.documents.ensureIndex(THINGS, { ...UNIQUE_NAME, sparse: true });
      const partial = { name: 'n_1', key: { n: 1 }, unique: true, partialFilterExpression: { live: { $eq: true } } };
      await backend.documents.ensureIndex(THINGS, partial);
      await seed(backend, { n: 1 }, { n: 1 }, { n: 1, live: true, name: null });
      const errors = await backend.documents.insert(THINGS, [rowOf({ n: 1, live: true }), rowOf({ name: null })]);
      isError('DUPLICATE_KEY', '"n_1"')(errors.get(0));
      isError('DUPLICATE_KEY', '"name_1"')(errors.get(1));
    },
  },
  {
    name: 'documents: an index that cannot be built is named',
    async run(backend) {
      await seed(backend, { name: 'secret' }, { name: 'secret' });
      await assert.rejects(backend.documents.ensureIndex(THINGS, UNIQUE_NAME), isError('INDEX_FAILED', '"name_1"'));
      await backend.documents.ensureIndex(THINGS, { name: 'mine', key: { n: 1 } });
      const rival = backend.documents.ensureIndex(THINGS, { name: 'mine', key: { other: 1 } });
      await assert.rejects(rival, isError('INDEX_FAILED', '"mine"'));
    },
  },
];

const transactionCases: readonly Omit<ConformanceCase, 'needsTransactions'>[] = [
  {
    name: 'documents: a transaction reads its own writes, and others see them after the commit',
    async run(backend) {
      const [first, second] = await seed(backend, { n: 1 }, { n: 2 });
      await backend.runTransaction(async (handle) => {
        await backend.documents.insert(THINGS, [rowOf({ n: 3 })], handle);
        await backend.documents.updateOne(THINGS, first!._id, undefined, { $inc: { n: 10 } }, handle);
        await backend.documents.removeOne(THINGS, second!._id, handle);
        assert.equal(await numbers(backend, {}, handle), '3,11');
        assert.equal(await numbers(backend), '1,2');
      });
      assert.equal(await numbers(backend), '3,11');
    },
  },
  {
    name: 'documents: a duplicate in a transaction rejects, and nothing of the transaction stays',
    async run(backend) {
      await backend.documents.ensureIndex(THINGS, UNIQUE_NAME);
      await seed(backend, { n: 1, name: 'a' });
      const failing = backend.runTransaction(async (handle) => {
        await backend.documents.removeMany(THINGS, {}, handle);
        await backend.documents.insert(THINGS, [rowOf({ n: 2, name: 'a' }), rowOf({ n: 3, name: 'b' })], handle);
        await backend.documents.insert(THINGS, [rowOf({ n: 4, name: 'c' }), rowOf({ n: 5, name: 'b' })], handle);
      });
      await assert.rejects(failing, isError('DUPLICATE_KEY', '"name_1"'));
      assert.equal(await numbers(backend), '1');
      await seed(backend, { name: 'b' });
    },
  },
  {
    name: 'documents: a transaction reads one snapshot, and starts again when it writes a changed row',
    async run(backend) {
      const [row] = await seed(backend, { n: 1 });
      const seen: string[] = [];
      await backend.runTransaction(async (handle) => {
        const before = await numbers(backend, {}, handle);
        if (seen.push(before) === 1) await backend.documents.updateOne(THINGS, row!._id, undefined, { $inc: { n: 1 } });
        assert.equal(await numbers(backend, {}, handle), before);
        await backend.documents.updateOne(THINGS, row!._id, undefined, { $set: { n: Number(before) * 10 } }, handle);
      });
      assert.equal(seen.join(), '1,2');
      assert.equal(await numbers(backend), '20');
    },
  },
  {
    name: 'documents: of transactions that race for a unique key, one commits',
    async run(backend) {
      await backend.documents.ensureIndex(THINGS, UNIQUE_NAME);
      const insert = (): Promise<unknown> =>
        backend.runTransaction((handle) => backend.documents.insert(THINGS, [rowOf({ n: 1, name: 'a' })], handle));
      const outcomes = await Promise.allSettled([insert(), insert(), insert()]);
      const failures = outcomes.filter((outcome) => outcome.status === 'rejected');
      assert.equal(failures.filter((failure) => isError('DUPLICATE_KEY')(failure.reason)).length, 2);
      assert.equal(await numbers(backend), '1');
    },
  },
];

export const documentCases: readonly ConformanceCase[] = [
  ...rowCases,
  ...transactionCases.map((each) => ({ ...each, needsTransactions: true })),
];
