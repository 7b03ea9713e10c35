import { describe, expect, test } from '@jest/globals';
import { account } from './accounts.js';
import { EVENTS, HANDLERS, lists, accepts, VERSIONS } from './versions.js';

const item =
  (id, fields) =>
  (what, at, pid = 1, more = {}) => ({ what, at, pid, id, attempt: 1, ...fields, ...more });
const [a, b] = [item('a', { key: 'k', n: 1 }), item('b', { key: 'k', n: 2 })];
const found = (lines, faults = [], stuck = []) =>
  Object.entries(
    account(
      lines.toSorted((x, y) => x.at - y.at),
      faults,
      stuck,
    ).breaches,
  ).flatMap(([name, all]) => (all.length ? name : []));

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
  expect(found([], [], ['a row'])).toEqual(['stuck']);
});

describe('the accounts of a shutdown', () => {
  const shutdown = [
    { what: 'leaving', at: 10, pid: 1 },
    { what: 'destroy', at: 20, pid: 1 },
    { what: 'destroy', at: 40, pid: 1 },
  ];
  const again = (attempt) => [a('start', 50, 2, { attempt }), a('end', 51, 2)];

  test('let nothing start after the first destroy hook, but an inline call', () => {
    expect(found([...shutdown, a('start', 19), a('end', 31)])).toEqual([]);
    expect(found([...shutdown, a('start', 30), a('end', 31)])).toEqual(['startedInShutdown']);
    expect(found([...shutdown, a('start', 30, 1, { inlineIn: 1 }), a('end', 31)])).toEqual([]);
    expect(found([...shutdown, a('start', 30, 1, { inlineIn: 2 }), a('end', 31)])).toEqual(['startedInShutdown']);
  });

  test('want a failure to cost nothing, and a success not to be repeated', () => {
    expect(found([...shutdown, a('start', 5), a('fail', 30), ...again(1)])).toEqual([]);
    expect(found([...shutdown, a('start', 5), a('fail', 30), ...again(2)])).toEqual(['chargedInShutdown']);
    expect(found([...shutdown, a('start', 5), a('fail', 6), ...again(2)])).toEqual([]);
    expect(found([...shutdown, a('start', 5), a('fail', 6), ...again(1)])).toEqual(['repeatedWithoutFault']);
    expect(found([...shutdown, a('start', 5), a('end', 30), ...again(1)])).toEqual(['repeatedWithoutFault']);
  });
});

describe('the accounts of a deploy', () => {
  const replica = (pid, version, from, to) => [
    { what: 'booting', at: from - 1, pid, version },
    { what: 'booted', at: from, pid, version },
    ...(to ? ['leaving', 'gone'].map((what, later) => ({ what, at: to + later, pid, version })) : []),
  ];
  /** Of version 1's handlers, only `audit` lists this event. Version 2's `audit` does too. */
  const emit = (id, began, fields) => {
    const line = item(id, { event: 'order.paid', ...fields });
    const ofAudit = (what, at, more) => line(what, at, 1, { handler: 'audit', version: 1, ...more });
    return {
      ack: line('ack', began + 2, 9, { began }),
      ran: (at, more) => [ofAudit('start', at, more), ofAudit('end', at + 1, more)],
      failed: (at) => [ofAudit('start', at), ofAudit('fail', at + 1)],
      retried: (diedAt, at) => ofAudit('retried', at + 1, { diedAt, began: at }),
    };
  };
  const e = emit('e', 100);

  test('owe an emit to each handler that a running replica lists it for', () => {
    expect(found([...replica(1, 1, 10), e.ack, ...e.ran(110)])).toEqual([]);
    expect(found([...replica(1, 1, 10), e.ack])).toEqual(['lost']);
    const toAll = emit('f', 100, { event: 'order.placed' });
    const { lost } = account([...replica(1, 1, 10), toAll.ack, ...toAll.ran(110)], [], []).breaches;
    expect(lost).toEqual(['f>mail', 'f>stock']);
  });

  test('owe nothing for a replica that booted or left during the emit, unless the app was down', () => {
    const refund = emit('f', 100, { event: 'order.refunded' });
    expect(found([...replica(1, 1, 101), refund.ack])).toEqual([]);
    expect(found([...replica(1, 1, 10, 101), ...replica(2, 3, 10), refund.ack])).toEqual([]);
    expect(found([...replica(1, 1, 10, 50), ...replica(2, 3, 60, 70), refund.ack])).toEqual([]);
    expect(found([...replica(1, 1, 10, 50), ...replica(2, 3, 10, 40), refund.ack])).toEqual(['lost']);
  });

  test('allow one delivery across the versions, also of what is not owed', () => {
    expect(found([e.ack, ...e.ran(110), ...e.ran(120, { pid: 2, version: 2 })])).toEqual(['repeatedWithoutFault']);
  });

  test('find a call with an event that is not listed, unless the former name listed it', () => {
    const called = (handler, version, event) => found(e.ran(110, { handler, version, event }));
    expect(called('audit', 1, 'order.refunded')).toEqual(['unlisted']);
    expect(called('audit', 2, 'order.refunded')).toEqual([]);
    expect(called('audit', 3, 'parcel.held.customs')).toEqual([]);
    expect(called('mail', 3, 'parcel.held.customs')).toEqual(['unlisted']);
    expect(called('mail', 2, 'order.refunded')).toEqual([]);
    expect(called('mail', 1, 'parcel.sent')).toEqual(['unlisted']);
  });

  test('let a delivery die only once its list has stopped, and want it delivered after its retry', () => {
    const stranded = [...replica(1, 1, 10, 5000), ...replica(2, 1, 20_000), e.ack];
    expect(found([...stranded, e.retried(9000, 21_000), ...e.ran(22_000)])).toEqual([]);
    expect(found([...stranded, ...e.failed(110), e.retried(9000, 21_000), ...e.ran(22_000)])).toEqual([]);
    expect(found([...stranded, e.retried(9000, 21_000)])).toEqual(['lost']);
    for (const diedAt of [4000, 5500])
      expect(found([...stranded, e.retried(diedAt, 21_000), ...e.ran(22_000)])).toEqual(['deadWhileListed']);
  });

  test("keep a key's order across event names, with a retried delivery at the end of the line", () => {
    const [first, second, third, late] = [100, 200, 300, 900].map((began, n) =>
      emit(`e${n}`, began, { key: 'k', n, event: n % 2 ? 'order.placed' : 'order.paid' }),
    );
    const inOrder = (order, ...dead) =>
      found([
        ...order.flatMap((one, index) => [one.ack, ...one.ran(1000 + 10 * index)]),
        ...dead.map((one) => one.retried(400, 500)),
      ]);
    expect(inOrder([first, second, third])).toEqual([]);
    expect(inOrder([second, first, third])).toEqual(['outOfOrder']);
    expect(inOrder([second, third, first, late], first)).toEqual([]);
    expect(inOrder([second, first, third, late], first)).toEqual(['outOfOrder']);
    expect(inOrder([second, third, late, first], first)).toEqual(['outOfOrder']);
    expect(inOrder([third, second, first], first, second)).toEqual(['outOfOrder']);
    const overlapping = [first.ack, second.ack, first.retried(400, 500), ...second.ran(600), ...first.ran(600.5)];
    expect(found(overlapping)).toEqual(['outOfOrder']);
  });

  test('have versions of which each strands a delivery beside each other', () => {
    const strands = (gone, left) =>
      HANDLERS.some((handler) => EVENTS.some((event) => lists(gone, handler, event) && !accepts(left, handler, event)));
    for (const gone of Object.keys(VERSIONS))
      for (const left of Object.keys(VERSIONS)) expect(strands(gone, left)).toBe(gone !== left);
  });
});
