import { afterEach, describe, expect, test } from '@jest/globals';
import { Test } from '@nestjs/testing';
import { SpanStatusCode, trace } from '@opentelemetry/api';
import { DeemeAdmin, DeemeModule, DeemeService, enableOpenTelemetry } from '../../src/index.js';
import { describeBackends } from '../support/backends.js';
import { instancesOn } from '../support/instances.js';
import { usePrograms } from '../support/programs.js';
import { until } from '../support/waiting.js';
import { registerSdk, unregisterSdk } from './programs/sdk.js';

const start = usePrograms();
afterEach(unregisterSdk);

const inRequest = (work) => trace.getTracer('test').startActiveSpan('request', (span) => work().then(() => span.end()));
const named = (spans, name) => spans.filter((span) => span.name === name);

describeBackends('OpenTelemetry', (storage) => {
  const { newDeeme, newWorker } = instancesOn(storage);

  test('inline and queued handlers are children of the emit, and a second enabling adds nothing', async () => {
    const sdk = registerSdk();
    const deeme = newDeeme();
    expect([enableOpenTelemetry(deeme), enableOpenTelemetry(deeme.worker)]).toEqual([true, true]);
    await deeme.on('roar', () => {}, { name: 'inline' });
    await deeme.on('roar', () => {}, { name: 'queued', delivery: 'queued' });
    await inRequest(() => deeme.emit('roar', 'top secret'));
    await deeme.drain();
    const spans = sdk.spans();
    const [[request], [emit]] = [named(spans, 'request'), named(spans, 'emit roar')];
    expect(spans).toHaveLength(4);
    expect(emit.parentId).toBe(request.spanId);
    for (const name of ['process inline', 'process queued']) {
      expect(named(spans, name)).toMatchObject([{ traceId: request.traceId, parentId: emit.spanId }]);
    }
    expect(JSON.stringify(spans)).not.toContain('top secret');
  });

  test('a job that was added with no trace does not join the trace of whoever started the worker', async () => {
    const sdk = registerSdk();
    await newWorker().add('q', 1);
    const worker = newWorker();
    enableOpenTelemetry(worker);
    await inRequest(() => worker.work('q', () => {}).then(() => worker.drain()));
    expect(named(sdk.spans(), 'process q')).toMatchObject([{ parentId: undefined }]);
  });

  test('each attempt is a span and is measured, also by an SDK that came late', async () => {
    const worker = newWorker();
    enableOpenTelemetry(worker);
    const sdk = registerSdk();
    const handler = (_, { attempt }) => (attempt === 1 ? Promise.reject(new RangeError('too far')) : 'fine');
    await worker.work('q', handler, { backoff: 1 });
    expect(await (await worker.add('q', 1, { runAt: Date.now() - 3_600_000 })).result()).toBe('fine');
    expect(named(sdk.spans(), 'process q')).toMatchObject([
      { attributes: { 'deeme.attempt': 1 }, status: { code: SpanStatusCode.ERROR }, events: [{ name: 'exception' }] },
      { attributes: { 'deeme.attempt': 2 }, status: { code: SpanStatusCode.UNSET } },
    ]);
    expect(await sdk.values('deeme.handler.failures', { 'deeme.handler': 'q', 'error.type': 'RangeError' })).toEqual([
      1,
    ]);
    expect(await sdk.values('deeme.handler.duration')).toMatchObject([{ count: 2 }]);
    const [lag] = await sdk.values('deeme.handler.lag');
    expect([lag.count, Math.round(lag.max / 3600)]).toEqual([2, 1]);
  });

  test('depth and lag are read from the store, and fall to 0 when a queue empties', async () => {
    const sdk = registerSdk();
    const deeme = newDeeme();
    enableOpenTelemetry(deeme);
    await deeme.worker.addMany('q', [1, 2], { runAt: Date.now() - 3_600_000 });
    const depth = () => sdk.values('deeme.queue.depth', { 'deeme.queue': 'q', 'deeme.state': 'waiting' });
    expect(await depth()).toEqual([2]);
    expect(Math.round((await sdk.values('deeme.queue.lag'))[0] / 3600)).toBe(1);
    await new DeemeAdmin(deeme).removeAll('q', 'waiting');
    await until(async () => (await depth())[0] === 0);
  });
});

describeBackends(
  'OpenTelemetry across processes',
  (storage) => {
    test('one trace runs from an emit to its handler in another process', async () => {
      const billing = start(new URL('programs/traced-subscriber.ts', import.meta.url));
      await billing.call('start', storage.uri);
      const sdk = registerSdk();
      const shop = instancesOn(storage).newDeeme();
      enableOpenTelemetry(shop);
      await inRequest(() => shop.emit('order.paid'));
      const [{ traceId, spanId }] = named(sdk.spans(), 'emit order.paid');
      const [book, handler] = await billing.call('spans');
      expect(handler).toMatchObject({ name: 'process ledger', traceId, parentId: spanId });
      expect(book).toMatchObject({ name: 'book', traceId, parentId: handler.spanId });
    });
  },
  ['replica set'],
);

describe('the openTelemetry option', () => {
  async function isIntercepted(options, providers = []) {
    const app = await Test.createTestingModule({ imports: [DeemeModule.forRoot(options)], providers }).compile();
    await app.init();
    const { isEmpty } = app.get(DeemeService).hub.engine.runtime.interceptors;
    await app.close();
    return !isEmpty;
  }

  test.each([
    [undefined, undefined, false],
    [undefined, { metering: false }, true],
    [undefined, { tracing: false }, true],
    [false, {}, false],
    [true, undefined, true],
  ])('%s, with the SDK %j, intercepts: %s', async (openTelemetry, sdk, expected) => {
    if (sdk) registerSdk(sdk);
    expect(await isIntercepted({ openTelemetry })).toBe(expected);
  });

  test('an SDK that an init hook registers is noticed', async () => {
    expect(await isIntercepted({}, [{ provide: 'sdk', useValue: { onModuleInit: () => registerSdk() } }])).toBe(true);
  });

  test('without @opentelemetry/api all works, and only a forced option is warned of', async () => {
    const program = start(new URL('programs/without-api.ts', import.meta.url));
    expect(await program.call('run', undefined)).toEqual({ isEnabled: false, result: 2, lines: [] });
    expect((await program.call('run', true)).lines).toEqual([expect.stringContaining('@opentelemetry/api')]);
  });
});
