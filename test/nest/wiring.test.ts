import { afterEach, describe, expect, jest, test } from '@jest/globals';
import { Inject, Injectable, Module, Scope } from '@nestjs/common';
import { ContextIdFactory, REQUEST } from '@nestjs/core';
import { Test } from '@nestjs/testing';
import {
  BaseDocument,
  Deeme,
  DeemeAdmin,
  DeemeModule,
  DeemeService,
  DeemeWorker,
  Document,
  getRepositoryToken,
  Handler,
  Meerkat,
  MemoryBackend,
  OnEvent,
  OnJob,
  Prop,
} from '../../src/index.js';
import { DeemeDashboardModule } from '../../src/dashboard.js';
import { describeBackends } from '../support/backends.js';

const apps = [];
afterEach(async () => {
  ContextIdFactory.apply(undefined);
  for (const app of apps.splice(0)) await app.close();
});

const spyLogger = () => ({ log() {}, warn: jest.fn(), error: jest.fn() });
const linesOf = (method) => method.mock.calls.map(([line]) => line);

async function boot(metadata, configure = (builder) => builder) {
  const app = await (await configure(Test.createTestingModule(metadata)).compile()).init();
  apps.push(app);
  return app;
}

function moduleNamed(name, metadata) {
  const type = { [name]: class {} }[name];
  Module(metadata)(type);
  return type;
}

@Document({ events: 'note' })
class Note extends BaseDocument {
  @Prop() text: string;
}

class Shop {
  heard = [];
  @OnEvent('x', { delivery: 'broadcast' }) @OnJob('q') on(value) {
    this.heard.push(value);
  }
}

describe('overrideProvider', () => {
  const mocks = {
    empty: () => ({}),
    automock: (type) => Object.create(type.prototype),
    proxy: () => new Proxy({}, { get: (_, name) => (name === 'then' ? undefined : () => undefined) }),
  };
  const replacing = (token, value, options?) =>
    boot(
      {
        imports: [
          DeemeModule.forRoot(options),
          ...(options ? [] : [DeemeModule.forFeature([Note])]),
          DeemeDashboardModule.forRoot({ authorize: () => true }),
        ],
        providers: [Shop],
      },
      (builder) => builder.overrideProvider(token).useValue(value),
    );

  test.each([DeemeService, Deeme, DeemeWorker, DeemeAdmin, Meerkat])('takes any mock of %p', async (token) => {
    for (const make of Object.values(mocks)) {
      const mock = make(token);
      if (token === Meerkat && mock instanceof Meerkat) Object.assign(mock, { collection() {} });
      expect((await replacing(token, mock)).get(token) === mock).toBe(true);
    }
  });

  test('with a mock for DeemeService, no handler runs, and documents and adds still work', async () => {
    const app = await replacing(DeemeService, {});
    await app.get(getRepositoryToken(Note)).create({ text: 'kept' });
    await app.get(DeemeWorker).add('q', 1);
    await app.get(DeemeWorker).drain();
    expect([app.get(Shop).heard, await app.get(DeemeWorker).jobs('q')]).toEqual([[], 1]);
  });

  test("it needs no database, and the mock's worker is the DeemeWorker", async () => {
    const worker = { add() {} };
    const app = await replacing(DeemeService, { worker }, { app: 'a', backend: 'mongo' });
    expect(app.get(DeemeWorker)).toBe(worker);
  });

  test('a real replacement gets the handlers, and is closed', async () => {
    const backend = new MemoryBackend();
    const deeme = new DeemeService({ backend });
    const app = await replacing(DeemeService, deeme, { backend });
    await deeme.emit('x', 1);
    expect(app.get(Shop).heard).toEqual([1]);
    await apps.pop().close();
    await expect(deeme.emit('x')).rejects.toMatchObject({ code: 'CLOSED' });
  });
});

describeBackends('a second forRoot', (storage) => {
  test('shares the first, and what differs is named but not shown', async () => {
    const logger = spyLogger();
    const options = (portableSecret) => ({ app: 'a', backend: storage.backend(), logger, portableSecret });
    const second = DeemeModule.forRootAsync({ useFactory: async () => options('hush'.repeat(10)) });
    const feature = moduleNamed('Feature', { imports: [second], providers: [Shop] });
    const app = await boot({ imports: [DeemeModule.forRoot(options(undefined)), feature] });
    const [deeme, other] = app.get(DeemeService, { each: true });
    expect(other === deeme).toBe(true);
    await deeme.emit('x', 1);
    await deeme.drain();
    expect(app.get(Shop).heard).toEqual([1]);
    expect(linesOf(logger.error)).toEqual([expect.stringMatching(/more than once.*"portableSecret"/)]);
    expect(linesOf(logger.error)[0]).not.toContain('hush');
    await apps.pop().close();
  });
});

describe('a second forRoot', () => {
  const twice = async (first, second) => {
    const logger = spyLogger();
    const app = await boot({ imports: [first, second].map((each) => DeemeModule.forRoot({ logger, ...each })) });
    const count = (token) => new Set(app.get(token, { each: true })).size;
    return [count(DeemeService), count(Meerkat), linesOf(logger.warn), linesOf(logger.error)];
  };

  test('with equal options is a warning', async () => {
    expect(await twice({}, {})).toEqual([1, 1, [expect.stringContaining('Keep one import')], []]);
  });

  test('keeps its documents where they are', async () => {
    expect(await twice({}, { namespace: 'N' })).toEqual([1, 2, [], [expect.stringContaining('"namespace"')]]);
  });

  test('on other storage stays apart', async () => {
    const backend = Object.defineProperty(new MemoryBackend(), 'crossesProcesses', { value: true });
    expect(await twice({}, { app: 'a', backend })).toEqual([2, 2, [], [expect.stringContaining('its own storage')]]);
  });
});

describe("a class of ours in a module's own providers", () => {
  test.each([DeemeService, Deeme, DeemeWorker])('%p is reported', async (type) => {
    const logger = spyLogger();
    const deliberate = { provide: 'other', useFactory: () => new type() };
    await boot({ imports: [DeemeModule.forRoot({ logger }), moduleNamed('Cats', { providers: [type, deliberate] })] });
    expect(linesOf(logger.error)).toEqual([expect.stringMatching(`^Cats lists ${type.name} in .* Remove it`)]);
  });

  test('also without forRoot', async () => {
    const logger = spyLogger();
    await boot({ imports: [moduleNamed('Cats', { providers: [DeemeService] })] }, (each) => each.setLogger(logger));
    expect(linesOf(logger.error)).toEqual([expect.stringContaining('Cats lists DeemeService')]);
  });
});

test.each([
  ['OnEvent', OnEvent],
  ['OnJob', OnJob],
  ['Handler', Handler],
])('a class with @%s in two modules is told to be in one', async (_, On) => {
  class Mailer {
    @On('x') send() {}
  }
  const modules = ['Users', 'Orders'].map((name) => moduleNamed(name, { providers: [Mailer] }));
  await expect(boot({ imports: [DeemeModule.forRoot(), ...modules] })).rejects.toMatchObject({
    code: 'NAME_CLASH',
    message: expect.stringContaining('Mailer is provided by Users and by Orders. List the class in one module only'),
  });
});

describe('durable providers', () => {
  async function deliver(tenantOf, payloads) {
    const [trees, made, seen, logger] = [new Map(), [], [], spyLogger()];
    ContextIdFactory.apply({
      attach(contextId, request) {
        const tenant = tenantOf(request);
        if (!trees.has(tenant)) trees.set(tenant, ContextIdFactory.create());
        return { resolve: (info) => (info.isTreeDurable ? trees.get(tenant) : contextId), payload: { tenant } };
      },
    });
    @Injectable({ scope: Scope.REQUEST, durable: true })
    class Pool {
      constructor(@Inject(REQUEST) readonly request) {
        made.push(request?.tenant);
      }
    }
    @Injectable()
    class Durable {
      constructor(@Inject(Pool) readonly pool) {}
      @OnEvent('x') on() {}
    }
    @Injectable({ scope: Scope.REQUEST, durable: false })
    class Fresh {
      constructor(@Inject(REQUEST) readonly request) {}
      @OnEvent('x') on() {
        seen.push(this.request?.n);
      }
    }
    const app = await boot({ imports: [DeemeModule.forRoot({ logger })], providers: [Pool, Durable, Fresh] });
    for (const payload of payloads) await app.get(DeemeService).emit('x', payload);
    return { made, seen, warnings: linesOf(logger.warn) };
  }
  const payloads = ['a', 'b', 'a'].map((tenant, n) => Object.freeze({ tenant, n }));

  test('are made once for each tenant of the strategy', async () => {
    const outcome = await deliver((request) => request.headers?.tenant ?? request.tenant, payloads);
    expect(outcome).toEqual({ made: ['a', 'b'], seen: [0, 1, 2], warnings: [] });
  });

  test.each([
    ['throws', (request) => request.headers.tenant],
    ['finds nothing', (request) => request.headers?.tenant],
  ])('are never shared by a strategy for HTTP that %s', async (_, tenantOf) => {
    const { made, seen, warnings } = await deliver(tenantOf, [...payloads, 'text']);
    expect(made).toEqual(['a', 'b', 'a', undefined]);
    expect(seen).toEqual([0, 1, 2, undefined]);
    expect(warnings).toEqual([expect.stringContaining('for Durable'), expect.stringContaining('for Fresh')]);
  });
});
