import { createSecretKey } from 'node:crypto';
import { Readable } from 'node:stream';
import { runInNewContext } from 'node:vm';
import { expect, test } from '@jest/globals';
import ts from 'typescript';
import { PayloadCodec } from '../../src/backends/codec/payload-codec.js';

const trip = (value, classes = []) => {
  const codec = new PayloadCodec(classes);
  return codec.decode(codec.encode({ value }, 'data')).value;
};

/** An instance from another realm, whose source no test compiler has touched. */
const instanceOf = (source) => runInNewContext(`new (${source})()`);
const compiledForOldTarget = (source) => runInNewContext(ts.transpile(source, { target: ts.ScriptTarget.ES2021 }));

const HIDING = {
  URLSearchParams: () => new URLSearchParams('page=2'),
  Headers: () => new Headers({ etag: '1' }),
  Blob: () => new Blob(['text']),
  File: () => new File(['text'], 'a.txt'),
  FormData: () => new FormData(),
  Request: () => new Request('http://127.0.0.1/'),
  Response: () => new Response('text'),
  'a web stream': () => new ReadableStream(),
  'a Node stream': () => new Readable(),
  'an iterator': () => new Map([[1, 2]]).keys(),
  "a Headers' iterator": () => new Headers().keys(),
  'a generator': () => (function* () {})(),
  'an async generator': () => (async function* () {})(),
  DataView: () => new DataView(new ArrayBuffer(1)),
  SharedArrayBuffer: () => new SharedArrayBuffer(1),
  WeakRef: () => new WeakRef({}),
  'an Intl object': () => new Intl.NumberFormat('en'),
  AbortSignal: () => new AbortController().signal,
  KeyObject: () => createSecretKey(Buffer.from('key')),
  'a boxed symbol': () => Object(Symbol('s')),
  'a subclass': () => new (class Query extends URLSearchParams {})('a=1'),
  "another realm's iterator": () => runInNewContext('[1].values()'),
  'a private field': () => instanceOf('class { #cents = 1 }'),
  'a minified private field': () => instanceOf('class{#c;constructor(){this.#c=1}}'),
  'an inherited private field': () => instanceOf('class extends (class { #cents\n m() {} }) {}'),
  'a compiled private field': () => compiledForOldTarget('class Price { #cents = 1 }; new Price()'),
  'a symbol field': () => instanceOf('class { [Symbol()] = 1 }'),
};

test.each(Object.keys(HIDING))('%s is refused with its path and a remedy, also if its class is listed', (kind) => {
  const value = HIDING[kind]();
  const listed = Object.assign(function Listed() {}, { prototype: Object.getPrototypeOf(value) });
  for (const classes of [[], [listed]]) {
    expect(() => trip(value, classes)).toThrow(/^Cannot store data\.value: .+\. (Send|Give) /);
  }
});

test.each([
  'class {}',
  'class extends (class { run() {} }) {}',
  'class { get type() { return "ping" } get [Symbol.toStringTag]() { return "Ping" } }',
  'class { static #count = 0; #help() {} colour() { /* #a; */ return this.#help() ?? "#fff;" } }',
])('an instance of %s is really empty, and works', (source) => {
  const value = instanceOf(source);
  expect(trip(value)).toStrictEqual({});
  const Listed = Object.defineProperty(value.constructor, 'name', { value: 'Listed' });
  expect(trip(value, [Listed])).toBeInstanceOf(Listed);
});

test('toJSON() is used only where an instance shows nothing else', () => {
  const price = instanceOf('class Price { #cents = 250n; toJSON() { return { cents: this.#cents } } }');
  expect(trip(price)).toStrictEqual({ cents: 250n });
  expect(() => trip(price, [price.constructor])).toThrow('take it out of "classes"');
  expect(trip(instanceOf('class { #a = 1; b = 2; toJSON() { return 3 } }'))).toStrictEqual({ b: 2 });
  expect(() => trip(instanceOf('class A { toJSON() { return new A() } }'))).toThrow('levels deep');
});

test('a boxed primitive comes back as the primitive', () => {
  expect(trip([1, 'ab', false, 2n].map(Object))).toStrictEqual([1, 'ab', false, 2n]);
});
