import { types } from 'node:util';
import { expect, test } from '@jest/globals';
import fc from 'fast-check';
import mongoose from 'mongoose';
import { PayloadCodec } from '../../src/backends/codec/payload-codec.js';

class Money {
  constructor(public cents) {}
  format() {
    return `${this.cents}c`;
  }
}
class PaymentError extends Error {}

const codec = new PayloadCodec([Money, PaymentError], 10_000);
const trip = (value, reader = codec) => reader.decode(codec.encode(value, 'data'));
const nest = (levels) => (levels === 0 ? 1 : { a: nest(levels - 1) });

test('any mix of the supported values comes back equal', () => {
  const key = fc.oneof(fc.string(), fc.constantFrom('~', 'v', '$set', 'a.b', 'toJSON'));
  const value = fc.anything({
    key,
    withBigInt: true,
    withDate: true,
    withMap: true,
    withSet: true,
    withTypedArray: true,
    maxDepth: 3,
  });
  const roomy = new PayloadCodec();
  fc.assert(
    fc.property(value, (given) => {
      expect(fc.stringify(roomy.decode(roomy.encode(given, 'data')))).toBe(fc.stringify(given));
    }),
    { seed: 7, numRuns: 500 },
  );
});

test.each([
  undefined,
  -0,
  '~not tagged',
  '\ud800',
  Buffer.from([0, 255]),
  new mongoose.Types.ObjectId(),
  mongoose.Types.Decimal128.fromString('1.10'),
  /a+/gi,
  { '~': 'Date', v: 0 },
  { when: new Date(0), look: { '~': 'Date', v: 0 } },
])('%p comes back as it was', (value) => {
  expect(trip(value)).toEqual(value);
  expect(trip(value)?.constructor).toBe(value?.constructor);
});

test.each(['1', '{"~":1}'])('a __proto__ key stays data beside %s', (other) => {
  for (const more of [{}, { when: new Date(0) }]) {
    const back = trip(Object.assign(JSON.parse(`{"__proto__":{"polluted":true},"other":${other}}`), more));
    expect(Object.getOwnPropertyDescriptor(back, '__proto__').value).toEqual({ polluted: true });
    expect(back.polluted).toBeUndefined();
  }
});

test('an error keeps its kind, message, stack, cause and fields', () => {
  const error = Object.assign(new RangeError('far', { cause: new PaymentError('card') }), { code: 7 });
  const back = trip(error);
  expect(types.isNativeError(back)).toBe(true);
  expect(back).toBeInstanceOf(RangeError);
  expect(back.cause).toBeInstanceOf(PaymentError);
  expect([back.message, back.stack, back.cause.message, { ...back }]).toEqual([
    'far',
    error.stack,
    'card',
    { code: 7 },
  ]);
});

test('a listed class comes back as an instance, and any other as its fields', () => {
  expect(trip([new Money(5)])[0].format()).toBe('5c');
  expect(trip(new Money(5), new PayloadCodec())).toStrictEqual({ cents: 5 });
  expect(
    trip(
      new (class Other {
        a = 1;
      })(),
    ),
  ).toStrictEqual({ a: 1 });
  expect(() => new PayloadCodec([Money, class Money {}])).toThrow(/name of its own/);
});

test('a Mongoose document comes back as its plain data', () => {
  const Pet = new mongoose.Mongoose().model(
    'Pet',
    new mongoose.Schema({ tags: [String], owner: new mongoose.Schema({ born: Date }, { _id: false }) }),
  );
  const pet = new Pet({ tags: ['a'], owner: { born: 0 } });
  expect(trip({ pet, tags: pet.tags })).toEqual({
    pet: { _id: pet._id, tags: ['a'], owner: { born: new Date(0) } },
    tags: ['a'],
  });
});

test('what cannot be stored is refused by its path', () => {
  const cyclic = { list: [{}] };
  cyclic.list[0].back = cyclic;
  expect(() => trip(cyclic)).toThrow('data.list[0].back: it is a cycle');
  expect(() => trip({ 'odd key': new Set([() => {}]) })).toThrow('data["odd key"][0]: it is a function');
  expect(() => trip([Symbol('s')])).toThrow('data[0]: it is a symbol');
  expect(() => trip({ later: Promise.resolve() })).toThrow('data.later: it is a promise');
  const shared = {};
  expect(trip([shared, shared])).toEqual([{}, {}]);
});

test('the limits are exact', () => {
  expect(trip(nest(64))).toEqual(nest(64));
  expect(() => trip(nest(65))).toThrow('more than 64 levels');
  expect(codec.decode(codec.encode([nest(64)], 'args', true))).toEqual([nest(64)]);
  expect(trip('é'.repeat(4999))).toHaveLength(4999);
  expect(() => trip('é'.repeat(5000))).toThrow('10002 bytes');
});

test('a small graph that is an enormous tree is refused without being walked', () => {
  let value = 1;
  for (let level = 0; level < 60; level++) value = [value, value];
  expect(() => trip(value)).toThrow('more than 10000 bytes');
});

test('damaged text is refused without being shown', () => {
  expect(() => codec.decode('{"card": 4111')).toThrow(/^A stored payload cannot be read[^4]*$/);
});
