import { expect, test } from '@jest/globals';
import { account } from './accounts.js';

const item =
  (id, fields) =>
  (what, at, pid = 1) => ({ what, at, pid, id, attempt: 1, ...fields });
const [a, b] = [item('a', { key: 'k', n: 1 }), item('b', { key: 'k', n: 2 })];
const found = (lines, faults = []) =>
  Object.entries(account(lines, faults, []).breaches).flatMap(([name, all]) => (all.length ? name : []));

test("the fault suite's accounts find each kind of breach, and only then", () => {
  const acks = [a('ack', 0), b('ack', 1)];
  const twice = [a('start', 2), a('end', 3), a('start', 9000, 2), a('end', 9001, 2)];
  expect(found([...acks, a('start', 2), a('end', 3), b('start', 4), b('end', 5)])).toEqual([]);
  expect(found([...acks, a('start', 2), a('end', 3)])).toEqual(['lost']);
  expect(found([...acks, b('start', 2), b('end', 3), a('start', 4), a('end', 5)])).toEqual(['outOfOrder']);
  expect(found([...acks, a('start', 2), b('start', 3), a('end', 4), b('end', 5)])).toEqual(['outOfOrder']);
  expect(found(twice, [{ from: 4, to: 5, pid: 1 }])).toEqual([]);
  expect(
    found(twice, [
      { from: 4, to: 5, pid: 2 },
      { from: 8000, to: 8500 },
    ]),
  ).toEqual(['repeatedWithoutFault']);
  expect(found([item('c', { twin: 'd' })('end', 1)])).toEqual(['halfCommitted']);
  expect(found([item('c', { notBefore: 500 })('start', 1)])).toEqual(['early']);
});
