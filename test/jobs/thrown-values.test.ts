import { afterEach, expect, jest, test } from '@jest/globals';
import { DeemeAdmin, enableOpenTelemetry, EventEmitter } from '../../src/index.js';
import { Reporter } from '../../src/jobs/reporter.js';
import { toStoredError } from '../../src/jobs/stored-error.js';
import { registerSdk, unregisterSdk } from '../admin/programs/sdk.js';
import { describeBackends } from '../support/backends.js';
import { instancesOn, range, recordingLogger } from '../support/instances.js';
import { until } from '../support/waiting.js';

function refuse() {
  throw new Error('do not look');
}

function awkwardValues() {
  const { proxy, revoke } = Proxy.revocable({}, {});
  revoke();
  const withGetter = (key) => Object.defineProperty(new Error('x'), key, { get: refuse });
  const cyclic = new AggregateError([]);
  cyclic.errors.push((cyclic.cause = cyclic));
  return [
    proxy,
    new Proxy(new Error('x'), { get: refuse, getPrototypeOf: refuse }),
    ...['name', 'message', 'stack', 'code', 'cause', 'errors'].map(withGetter),
    ...['name', 'message', 'code'].map((key) => Object.assign(new Error(), { [key]: Object.create(null) })),
    Object.assign(new Error('x', { cause: proxy }), { errors: proxy }),
    Object.assign(new Error(), { message: Symbol('s') }),
    Object.create(null),
    Symbol('s'),
    undefined,
    null,
    cyclic,
    new Error('\ud800\0'),
  ];
}

const sizeOf = (value) =>
  typeof value === 'string' ? value.length : Object.values(value).reduce((sum, part) => sum + sizeOf(part), 0);

afterEach(() => jest.restoreAllMocks());
afterEach(unregisterSdk);

describeBackends('what a handler throws', (storage) => {
  const { newDeeme } = instancesOn(storage);

  test("is stored and logged with its causes and parts, and without an object's other fields", async () => {
    const logged = [];
    const deeme = newDeeme({ logger: { warn() {}, error: (...texts) => logged.push(texts) } });
    const parts = [new Error('port closed'), { code: 402, message: 'no funds', card: '4111-1111', name: 'Ada' }];
    const thrown = new TypeError('fetch failed', { cause: new AggregateError(parts) });
    await deeme.worker.work('q', () => Promise.reject(thrown), { attempts: 1 });
    const { id } = await deeme.worker.add('q');
    await until(() => logged.length > 0);
    const { error } = await new DeemeAdmin(deeme).job('q', id);
    expect(error.cause.errors).toEqual([
      { name: 'Error', message: 'port closed', stack: expect.stringContaining('thrown-values.test.ts') },
      { name: 'Error', message: 'no funds', code: '402' },
    ]);
    const [[line, stack]] = logged;
    expect(line).toMatch(/is dead: fetch failed \(caused by Error: port closed\)$/);
    expect(stack).toMatch(/^TypeError: fetch failed\n +at [^]*caused by AggregateError[^]*no funds \(402\)$/);
  });

  test.each([false, true])('only fails its own call, whatever it is (telemetry: %p)', async (isTraced) => {
    const logger = recordingLogger();
    const deeme = newDeeme({ logger, defaults: { attempts: 1 } });
    if (isTraced) {
      registerSdk();
      enableOpenTelemetry(deeme);
    }
    const values = awkwardValues();
    const handler = (index) => {
      throw values[index];
    };
    await deeme.worker.work('q', handler);
    await deeme.on('queued', async (index) => handler(index), { name: 'h', delivery: 'queued' });
    await deeme.on('inline', handler);
    for (const index of range(values.length)) {
      await Promise.all([deeme.worker.add('q', index), deeme.emit('queued', index), deeme.emitSafe('inline', index)]);
      expect(await deeme.emit('inline', index).catch((error) => error === values[index])).toBe(true);
    }
    await until(() => logger.lines.length === 3 * values.length);
    expect((await new DeemeAdmin(deeme).queues()).map(({ dead }) => dead)).toEqual([values.length, values.length]);
  });

  test.each([
    ['throws', refuse],
    ['rejects', async () => refuse()],
  ])('goes to the console if the logger %s, and the queue goes on', async (_, write) => {
    const printed = jest.spyOn(console, 'error').mockImplementation(() => {});
    jest.spyOn(console, 'warn').mockImplementation(() => {});
    const { worker } = newDeeme({ logger: { warn: write, error: write } });
    await worker.work('q', (text) => JSON.parse(text), { attempts: 1, concurrency: 1 });
    const [, good] = await worker.addMany('q', ['{', '1']);
    expect(await good.result()).toBe(1);
    await until(() => printed.mock.calls.some(([line]) => line.includes('is dead')));
  });
});

test('the synchronous emitter reports any thrown value', async () => {
  const values = awkwardValues();
  const codes = [];
  const emitter = new EventEmitter().catch((error) => codes.push(error.code));
  for (const value of values) {
    emitter.on('x', () => Promise.reject(value));
    emitter.on('x', () => {
      throw value;
    });
  }
  emitter.emitSafe('x');
  await until(() => codes.length === 2 * values.length);
  expect(new Set(codes)).toEqual(new Set(['HANDLER_FAILED']));
});

test('one limit holds for the whole, and messages and frames come before long texts', () => {
  const huge = '😀'.repeat(50_000);
  const big = (cause) => Object.assign(new Error(`x${huge}`, { cause }), { name: huge, code: huge });
  const deep = toStoredError(range(100).reduce(big, undefined));
  const wide = toStoredError(new AggregateError(Array(100_000).fill(big())));
  for (const stored of [deep, wide]) {
    expect(sizeOf(stored)).toBeLessThanOrEqual(20_000);
    expect(JSON.stringify(stored)).not.toMatch(/\\ud[89ab]/);
  }
  expect(wide.errors.at(-1)).toEqual({ name: 'Omitted', message: '99985 more' });
  expect(JSON.stringify(deep)).toContain('further causes');
  const long = toStoredError(new Error(huge, { cause: 'root' }));
  expect(long).toMatchObject({ stack: expect.stringContaining('thrown-values.test.ts'), cause: { message: 'root' } });
});

test('a cause does not bring back the password that its wrapper left out', () => {
  const cause = new Error('cannot reach mongodb://ops:hunter2@db/shop');
  expect(JSON.stringify(toStoredError(new Error('down', { cause })))).not.toContain('hunter2');
});

test('no text in an error starts a line of the log', () => {
  const forged = 'FORGED\nFORGED\rFORGED\u2028FORGED\u001b[2K';
  const texts = [];
  const write = (...given) => texts.push(...given);
  const reporter = new Reporter({ warn: write, error: write });
  const error = (cause) => Object.assign(new Error(`x${forged}`, { cause }), { name: forged, code: forged });
  reporter.log(error(Object.assign(error(), { stack: forged })));
  reporter.trouble('poll', error());
  expect(texts).toHaveLength(3);
  expect(texts.join('\n')).not.toMatch(/^FORGED/m);
  expect(texts.join('\n')).not.toContain('\u001b');
});
