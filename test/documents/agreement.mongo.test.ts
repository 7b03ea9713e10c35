import { describe, expect, test } from '@jest/globals';
import fc from 'fast-check';
import { MemoryBackend } from '../../src/backends/memory/memory-backend.js';
import { BaseDocument, Document, Meerkat, Prop } from '../../src/documents/index.js';
import { useStorage } from '../support/backends.js';
import { meerkatOn } from './fixtures/setup.js';

// For a longer search: SEED=7 RUNS=1000 npm test -- agreement
const SEED = Number(process.env.SEED ?? 20251);
const RUNS = Number(process.env.RUNS ?? 60);

class Part {
  @Prop() readonly n?: number;
  @Prop() readonly s?: string;
  @Prop({ type: [Number], default: undefined }) readonly list?: number[];
}

@Document({ indexes: [[{ key: 1 }, { unique: true, sparse: true }]] })
class Thing extends BaseDocument {
  @Prop() readonly key?: number;
  @Prop() readonly n?: number;
  @Prop({ default: 2, min: 0, max: 5 }) readonly held!: number;
  @Prop() readonly big?: bigint;
  @Prop() readonly s?: string;
  @Prop() readonly at?: Date;
  @Prop({ type: [Number], default: undefined }) readonly list?: number[];
  @Prop() readonly part?: Part;
  @Prop({ type: [Part] }) readonly parts!: Part[];
  @Prop({ type: Object }) readonly any?: unknown;
}

const { constantFrom: pick, oneof, record, tuple } = fc;
const few = (item, minLength = 0) => fc.array(item, { minLength, maxLength: 3 });
const some = (fields) => record(fields, { requiredKeys: [], noNullPrototype: true });
const orNull = (item) => fc.option(item, { freq: 8 });
const entry = (keys, values) => tuple(keys, values).map(([key, value]) => ({ [key]: value }));

const number = pick(-1, 0, 1, 2, 3, 1.5);
const big = pick(0n, 1n, -2n, 2n ** 53n + 1n, 2n ** 62n);
const text = pick('', 'a', 'ab', 'B', 'a\n', 'b\na', 'é', '\uff5e', '😀', 'a\u00a0b');
const date = pick(new Date(-1), new Date(0), new Date(1e12));
const list = few(orNull(number));
const part = some({ n: orNull(number), s: text, list });
const { anything } = fc.letrec((tie) => ({
  anything: oneof(
    { maxDepth: 2 },
    oneof(number, text, date, pick(null, true, false)),
    few(tie('anything')),
    fc.dictionary(pick('a', 'b'), tie('anything'), { noNullPrototype: true }),
  ),
}));
const pattern = pick(/^a/, /a$/, /^.$/, /b/i, /^a/m, /a.$/s, /a\sb/, /[^a]\b/, /^$/m);
const VALUES = {
  key: number,
  n: number,
  held: pick(0, 1, 5),
  big,
  s: text,
  at: date,
  list,
  part,
  parts: few(part),
  any: anything,
};
const thing = some(Object.fromEntries(Object.entries(VALUES).map(([name, value]) => [name, orNull(value)])));

function condition(plain, ...more) {
  const value = orNull(plain);
  const operator = oneof(
    entry(pick('$eq', '$ne', '$gt', '$gte', '$lt', '$lte'), value),
    entry(pick('$in', '$nin', '$all'), few(value)),
    entry(pick('$exists'), fc.boolean()),
    entry(pick('$type'), pick('null', 'number', 'string', 'array', 'object')),
    entry(pick('$size'), pick(0, 1, 2)),
    ...more,
  );
  const both = tuple(operator, operator).map(([a, b]) => ({ ...a, ...b }));
  return oneof(value, operator, both, entry(pick('$not'), operator));
}

const range = entry(pick('$gt', '$lte', '$ne', '$eq'), orNull(number));
const onNumber = condition(number, entry(pick('$mod'), pick([2, 0], [2, 1], [2, -1])));
const onText = condition(text, entry(pick('$regex'), pattern), entry(pick('$in', '$all'), few(pattern)));
const onList = condition(oneof(number, list), entry(pick('$elemMatch'), range));
const onPart = oneof(entry(pick('n'), onNumber), entry(pick('s'), onText), entry(pick('list'), onList));
const inAny = oneof(range, entry(pick('a', 'a.b'), condition(anything)));
const clause = oneof(
  entry(pick('key', 'n', 'held', 'part.n', 'parts.n', 'list.0', 'parts.1.n'), onNumber),
  entry(pick('s', 'part.s', 'parts.s'), onText),
  entry(pick('big'), condition(big)),
  entry(pick('at'), condition(date)),
  entry(pick('list', 'part.list', 'parts.list'), onList),
  entry(pick('part', 'parts'), condition(part)),
  entry(pick('parts'), entry(pick('$elemMatch'), onPart)),
  entry(pick('any', 'any.a', 'any.a.b', 'any.0'), condition(anything, entry(pick('$elemMatch'), inAny))),
);
const filter = oneof({ arbitrary: clause, weight: 3 }, entry(pick('$and', '$or', '$nor'), few(clause, 1)));

const numberPath = pick('key', 'n', 'held', 'part.n', 'parts.0.n', 'list.1', 'any', 'any.a', 'any.b.a');
const listPath = pick('list', 'part.list', 'parts.0.list', 'any', 'any.a');
const anyPath = pick('any', 'any.a', 'any.b', 'any.a.b', 'any.1');
const modifiers = some({ $position: pick(-1, 0, 1), $slice: pick(-2, 0, 2), $sort: pick(1, -1) });
const pushing = (item) => tuple(few(item), modifiers).map(([$each, rest]) => ({ $each, ...rest }));
const operator = oneof(
  entry(
    pick('$set', '$min', '$max'),
    oneof(...Object.entries(VALUES).map(([name, value]) => entry(pick(name), orNull(value)))),
  ),
  entry(pick('$set', '$inc', '$mul', '$min', '$max'), entry(numberPath, number)),
  entry(pick('$inc', '$mul'), entry(pick('big'), big)),
  entry(pick('$set', '$push', '$addToSet', '$max'), entry(anyPath, anything)),
  entry(pick('$unset'), entry(oneof(numberPath, listPath, anyPath), pick(''))),
  entry(pick('$push'), oneof(entry(listPath, pushing(number)), entry(anyPath, pushing(anything)))),
  entry(pick('$push'), entry(pick('parts'), record({ $each: few(part), $sort: pick({ n: 1 }, { s: -1, n: 1 }) }))),
  entry(pick('$addToSet'), oneof(entry(listPath, record({ $each: list })), entry(pick('parts'), part))),
  entry(pick('$pop'), entry(listPath, pick(1, -1))),
  entry(
    pick('$pull'),
    oneof(entry(listPath, oneof(number, range)), entry(pick('parts'), onPart), entry(anyPath, inAny)),
  ),
  entry(pick('$pullAll'), oneof(entry(listPath, list), entry(pick('parts'), few(part)), entry(anyPath, few(anything)))),
);
const update = few(operator, 1).map((operators) => Object.assign({}, ...operators));
const sort = entry(pick('n', 's', 'at', 'big', 'list', 'part', 'parts.n', 'parts.list', 'any', 'any.a'), pick(1, -1));

const index = fc.nat(4);
const operation = oneof(
  { arbitrary: record({ kind: pick('find'), filter, sort }), weight: 8 },
  { arbitrary: record({ kind: pick('update'), index, update, filter: fc.option(filter, { freq: 10 }) }), weight: 2 },
  { arbitrary: record({ kind: pick('update'), index, update }), weight: 6 },
  record({ kind: pick('remove', 'reinsert', 'force', 'sync'), index }),
  record({ kind: pick('updateMany'), filter, amount: pick(-3, 1, 4) }),
  record({ kind: pick('removeMany'), filter: tuple(clause, clause).map((both) => ({ $and: both })) }),
);

/** Key order counts, and so does a value's type. */
const show = (value) => JSON.stringify(value, (_key, item) => (typeof item === 'bigint' ? `${item}n` : item));

async function perform({ things, objects }, { kind, index, filter, sort, update, amount }) {
  const object = objects[index];
  if (index !== undefined && !object) return 'never created';
  const calls = {
    find: () => things.find(filter, { sort: { ...sort, _id: 1 } }).all(),
    update: () => object.update(update, filter ? { if: filter } : {}),
    remove: () => object.remove(),
    reinsert: () => object.reinsert(),
    force: () => object.reinsert({ force: true }),
    sync: () => object.sync(),
    updateMany: () => things.updateMany({ $and: [filter, { held: { $ne: null } }] }, { $inc: { held: amount } }),
    removeMany: () => things.removeMany(filter),
  };
  try {
    return show([await calls[kind](), object, object?.isRemoved]);
  } catch (error) {
    return error.code ?? error;
  }
}

describe('Memory and a real server', () => {
  const storage = useStorage('standalone');

  test('agree on random operations and filters', async () => {
    const server = meerkatOn(storage).collection(Thing);
    const tally = { answered: 0, refused: 0, failed: 0 };
    const scenario = tuple(
      fc.array(thing, { minLength: 5, maxLength: 5 }),
      fc.array(operation, { maxLength: 60, size: 'max' }),
    );
    const property = fc.asyncProperty(scenario, async ([inputs, operations]) => {
      await server.removeMany({});
      const memory = new Meerkat({ backend: new MemoryBackend() }).collection(Thing);
      const sides = [memory, server].map((things) => ({ things, objects: [] }));
      for (const { things, objects } of sides) {
        for (const [n, input] of inputs.entries()) {
          objects.push(await things.create({ ...input, _id: String(n).padStart(24, '0') }).catch(() => undefined));
        }
      }
      for (const step of operations) {
        const expected = await perform(sides[0], step);
        if (expected === 'UNSUPPORTED_BY_BACKEND') {
          tally.refused++;
          continue;
        }
        tally[expected.startsWith('[') ? 'answered' : 'failed']++;
        const actual = await perform(sides[1], step);
        // An update that is wrong in two ways may be refused for either.
        if (![expected, actual].every((code) => /^(UPDATE_REJECTED|DUPLICATE_KEY)$/.test(code)))
          expect(actual).toBe(expected);
      }
      const everything = { kind: 'find', filter: {} };
      expect(await perform(sides[1], everything)).toBe(await perform(sides[0], everything));
    });
    await fc.assert(property, { seed: SEED, numRuns: RUNS });
    expect(tally.answered).toBeGreaterThan(2 * (tally.refused + tally.failed));
  }, 600_000);
});
