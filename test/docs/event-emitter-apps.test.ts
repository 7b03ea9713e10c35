import { describe, expect, jest, test } from '@jest/globals';
import { EventEmitter2, EventEmitterModule, OnEvent as TheirOnEvent } from '@nestjs/event-emitter';
import { DeemeModule, DeemeService, MemoryBackend, OnEvent } from '../../src/index.js';
import { until } from '../support/waiting.js';
import { fromGuide, listener, load, useApps } from './emitter-apps.js';
import { read } from './pages.js';

const { boot, here, there } = useApps();

describe("the guide's bridge", () => {
  async function bridged(providers = [], options = {}) {
    const imports = [EventEmitterModule.forRoot({ wildcard: true }), DeemeModule.forRoot(options)];
    const { app, errors } = await boot(imports, [await fromGuide('EventBridge'), ...providers]);
    return { errors, emitter: app.get(EventEmitter2), deeme: app.get(DeemeService) };
  }

  test('lets moved and unmoved handlers hear a listed event once each, and forwards no other', async () => {
    const [unmoved, moved] = [jest.fn(), jest.fn()];
    const { emitter, deeme } = await bridged([
      listener([TheirOnEvent('order.*'), unmoved], [OnEvent('order.*'), moved]),
    ]);
    emitter.emit('order.paid', 1, 'card');
    emitter.emit(['order', 'paid'], 2);
    emitter.emit('order.viewed', 3);
    emitter.emit(Symbol('private'));
    await deeme.emit('order.paid', 4);
    await deeme.drain();
    expect(unmoved.mock.calls).toEqual([[1, 'card'], [2], [3]]);
    expect(moved.mock.calls).toEqual([[1, 'card'], [2], [4]]);
  });

  test('reaches another app, and forwards an emit from an init hook', async () => {
    const backend = new MemoryBackend();
    const heard = jest.fn();
    await here([listener([OnEvent('order.paid'), heard])], { backend, app: 'mailer' });
    const early = (emitter) => ({ onModuleInit: () => emitter.emitAsync('order.paid', 7) });
    await bridged([{ provide: 'early', inject: [EventEmitter2], useFactory: early }], { backend, app: 'shop' });
    await until(() => heard.mock.calls.length > 0);
    expect(heard.mock.calls).toEqual([[7]]);
  });

  test('makes emitAsync wait for a moved handler, logs its error, and adds one result', async () => {
    const failLater = () => new Promise(setImmediate).then(() => Promise.reject(new Error('out of paper')));
    const { emitter, errors } = await bridged([
      listener([TheirOnEvent('order.*'), () => 'theirs'], [OnEvent('order.paid'), failLater]),
    ]);
    expect(await emitter.emitAsync('order.paid')).toEqual([undefined, 'theirs']);
    expect(errors).toEqual([expect.stringContaining('out of paper')]);
    expect(await emitter.emitAsync('order.viewed')).toEqual([undefined, 'theirs']);
  });

  test('logs a payload that cannot be stored', async () => {
    const { emitter, errors } = await bridged([listener([OnEvent('order.paid', { attempts: 2 }), () => {}])]);
    await emitter.emitAsync('order.paid', { reply() {} });
    expect(errors).toEqual([expect.stringContaining('reply')]);
  });

  test('keeps their emitter from throwing an error event that nobody hears', async () => {
    const [alone, beside] = [await there(), await bridged()];
    expect(() => alone.emitter.emit('error', new Error('unheard'))).toThrow('unheard');
    expect(() => beside.emitter.emit('error', new Error('unheard'))).not.toThrow();
  });
});

describe('a whole application', () => {
  const original = read('test/docs/event-emitter-library.ts');
  /** What the guide's tables say, as edits. */
  const EDITS = [
    ["'@nestjs/event-emitter'", "'nestjs-deeme'"],
    ['EventEmitterModule.forRoot({ wildcard: true })', 'DeemeModule.forRoot()'],
    ['EventEmitterModule', 'DeemeModule'],
    ['EventEmitter2', 'DeemeService'],
    ['this.events.emit(', 'void this.events.emitSafe('],
    ["emitAsync('fine.charged')", "emit('fine.charged')"],
    ['emitAsync(', 'emitSafe('],
    [', { suppressErrors: true }', ''],
    [', { suppressErrors: false }', ''],
    [', { async: true }', ''],
    [', { prependListener: true }', ''],
    ["['book', 'returned']", "'book.returned'"],
    ["'book.**'", "['book', 'book.**']"],
  ];
  const EXPECTED = [
    'draught from the door',
    'draught from the window',
    'recounted after Emma',
    'recounted after Kim',
    'recounted after stocktaking',
    'reminder for Emma',
    'reserved Emma',
    'slip for Emma',
    'thanks for Kim',
  ];

  test.each([
    ['original', original],
    ['migrated', EDITS.reduce((text, [from, to]) => text.replaceAll(from, to), original)],
  ])('boots and behaves: %s', async (name, source) => {
    const { LibraryModule, Librarian, Diary } = await load(name, source);
    const { app, errors } = await boot([LibraryModule]);
    const { lines } = app.get(Diary);
    await app.get(Librarian).work();
    await expect(app.get(Librarian).fine()).rejects.toThrow('card declined');
    await until(() => lines.length >= EXPECTED.length);
    expect(lines.toSorted()).toEqual(EXPECTED);
    expect(lines.find((line) => line.includes('Emma'))).toBe('reserved Emma');
    expect(errors).toEqual([expect.stringContaining('out of paper')]);
  });
});
