import { describe, expect, test } from '@jest/globals';
import { Controller, Global, Inject, Injectable, Module, Scope } from '@nestjs/common';
import { NestFactory, REQUEST } from '@nestjs/core';
import { getConnectionToken, MongooseModule } from '@nestjs/mongoose';
import { Deeme, DeemeModule, DeemeService, DeemeWorker, Handler, OnEvent, OnJob } from '../../src/index.js';
import { describeBackends, MONGO_KINDS } from '../support/backends.js';
import { recordingLogger, withCode } from '../support/instances.js';
import { gate, sleep } from '../support/waiting.js';

function moduleOf(metadata, isGlobal = false) {
  class TestModule {}
  Module(metadata)(TestModule);
  if (isGlobal) Global()(TestModule);
  return TestModule;
}

const create = (metadata) =>
  NestFactory.createApplicationContext(moduleOf(metadata), { logger: false, abortOnError: false });

describe('DeemeModule', () => {
  test('runs on Memory with no options, and two apps share nothing', async () => {
    @Injectable()
    class Tiger {
      roars = [];
      constructor(readonly deeme: DeemeService) {}
      @OnEvent('roar') roar(times) {
        this.roars.push(times);
      }
    }
    const apps = await Promise.all(
      [1, 2].map(() => create({ imports: [DeemeModule.forRoot(), moduleOf({ providers: [Tiger] })] })),
    );
    await apps[0].get(Tiger).deeme.emit('roar', 3);
    await apps[1].get(Deeme).drain();
    expect(apps.map((app) => app.get(Tiger).roars)).toEqual([[3], []]);
    expect(apps[0].get(DeemeWorker)).toBe(apps[0].get(DeemeService).worker);
    await Promise.all(apps.map((app) => app.close()));
  });

  test('forRootAsync takes its options from a factory', async () => {
    const config = moduleOf({ providers: [{ provide: 'name', useValue: 'billing' }], exports: ['name'] });
    const app = await create({
      imports: [
        DeemeModule.forRootAsync({ imports: [config], inject: ['name'], useFactory: async (app) => ({ app }) }),
      ],
    });
    expect(app.get(DeemeService).app).toBe('billing');
    await app.close();
  });

  test.each([
    [{ bakend: 'mongo' }, 'Did you mean "backend"?'],
    [{ backend: 'redis' }, '"memory", "mongo"'],
    [{ uri: 'mongodb://127.0.0.1/x' }, 'needs backend: "mongo"'],
    [{ backend: 'mongo' }, '"app" is required'],
    [{ backend: 'mongo', app: 'a', connectionName: 'other' }, 'no Mongoose connection named "other"'],
  ])('%j fails at boot', async (options, message) => {
    await expect(create({ imports: [DeemeModule.forRoot(options)] })).rejects.toThrow(message);
  });

  test('a misspelt handler option and a clash of names fail at boot', async () => {
    class Misspelt {
      @OnEvent('x', { atempts: 2 }) handle() {}
    }
    const twin = (event) => {
      class Twin {
        @OnEvent(event) handle() {}
      }
      return Twin;
    };
    const boot = (...providers) => create({ imports: [DeemeModule.forRoot()], providers });
    await expect(boot(Misspelt)).rejects.toThrow(
      'Unknown option "atempts" in Misspelt.handle. Did you mean "attempts"?',
    );
    await expect(boot(twin('x'), twin('y'))).rejects.toMatchObject(withCode('NAME_CLASH', 'Twin.handle'));
  });
});

describeBackends('handlers in Nest', (storage) => {
  const root = (options) =>
    DeemeModule.forRoot({ app: 'zoo', backend: storage.backend(), logger: recordingLogger(), ...options });
  const boot = async (metadata) => storage.own(await create({ imports: [root()], ...metadata }));

  test('are found when inherited, stacked, on controllers, values and factories, and once when aliased', async () => {
    const heard = [];
    class Base {
      @OnEvent('x') handle() {
        heard.push(this.constructor.name);
      }
    }
    class Inherits extends Base {}
    class Overrides extends Base {
      handle() {
        heard.push('override');
      }
    }
    class FromFactory extends Base {}
    class Value extends Base {}
    @Controller()
    class Stacked {
      @OnEvent('x') @OnEvent('*', { attempts: 2 }) handle() {
        heard.push('Stacked');
      }
    }
    const providers = [
      { provide: 'early alias', useFactory: (instance) => instance, inject: [Inherits] },
      Inherits,
      Overrides,
      { provide: 'alias', useExisting: Inherits },
      { provide: 'factory', useFactory: async () => new FromFactory() },
      { provide: 'value', useValue: new Value() },
      { provide: 'nothing', useValue: null },
    ];
    const deeme = (await boot({ providers, controllers: [Stacked] })).get(DeemeService);
    await deeme.emit('x');
    await deeme.drain();
    expect(heard.sort()).toEqual(['FromFactory', 'Inherits', 'Stacked', 'Stacked', 'Value', 'override']);
    expect((await deeme.subscribers('x')).map(({ name }) => name)).toContain('Inherits.handle');
  });

  test('a list that is split into stacked decorators keeps its backlog, and each gets its own queue', async () => {
    const heard = [];
    const version = (...selectors) => {
      class Audit {
        log(event) {
          heard.push(event);
        }
      }
      for (const selector of selectors)
        OnEvent(selector, { attempts: 1 })(Audit.prototype, 'log', { value: Audit.prototype.log });
      return Audit;
    };
    const first = await create({ imports: [root({ workers: false })], providers: [version(['a', 'b'])] });
    await first.get(DeemeService).emit('b', 'backlog');
    await first.close();
    const deeme = (await boot({ providers: [version('a', 'b')] })).get(DeemeService);
    await deeme.drain();
    for (const event of ['b', 'a']) {
      await deeme.emit(event, event);
      await deeme.drain();
      await deeme.unsubscribe(event);
    }
    expect(heard).toEqual(['backlog', 'b', 'a']);
  });

  test('a request-scoped provider is made for each delivery, with the payload as REQUEST', async () => {
    const seen = [];
    @Injectable({ scope: Scope.REQUEST })
    class Tenant {
      constructor(@Inject(REQUEST) readonly request) {}
    }
    @Injectable()
    class Scoped {
      calls = 0;
      constructor(readonly tenant: Tenant) {}
      @OnEvent('x') @OnJob('q') @Handler('h', { context: true }) handle() {
        seen.push([this.tenant.request.n, ++this.calls]);
      }
    }
    const deeme = (await boot({ imports: [root(), moduleOf({ providers: [Tenant, Scoped] })] })).get(DeemeService);
    await deeme.once('y', 'h');
    await Promise.all([deeme.emit('x', { n: 1 }), deeme.emit('y', { n: 2 }), deeme.worker.add('q', { n: 3 })]);
    await deeme.drain();
    expect(seen.sort()).toEqual([
      [1, 1],
      [2, 1],
      [3, 1],
    ]);
  });

  test.each(['before', 'after'])(
    'an emit in the init hook of a global module %s ours arrives; queued work waits',
    async (order) => {
      const log = [];
      @Injectable()
      class Early {
        constructor(readonly deeme: DeemeService) {}
        async onModuleInit() {
          await Promise.all([this.deeme.emit('x'), this.deeme.worker.add('q')]);
          log.push('emitted');
        }
      }
      class Late {
        async onModuleInit() {
          await sleep(100);
          log.push('all init hooks done');
        }
        @OnEvent('x') inline() {
          log.push('inline');
        }
        @OnEvent('x', { attempts: 1 }) @OnJob('q') queued() {
          log.push('queued');
        }
      }
      const imports = [moduleOf({ providers: [Early] }, true), root()];
      const app = await boot({ imports: order === 'before' ? imports : imports.reverse(), providers: [Late] });
      await app.get(DeemeService).drain();
      expect(log).toEqual(['inline', 'emitted', 'all init hooks done', 'queued', 'queued']);
    },
  );

  test('an emit from a factory waits in the queue for a handler that is not constructed yet', async () => {
    @Injectable()
    class Needy {
      heard = [];
      constructor(@Inject('slow') readonly slow) {}
      @OnEvent('x') handle(n) {
        this.heard.push(n);
      }
    }
    const app = await boot({
      providers: [Needy, { provide: 'slow', inject: [DeemeService], useFactory: (deeme) => deeme.emit('x', 1) }],
    });
    await app.get(DeemeService).drain();
    expect(app.get(Needy).heard).toEqual([1]);
  });

  test('an emit works until onApplicationShutdown, and reaches inline handlers', async () => {
    const heard = [];
    @Injectable()
    class Leaving {
      constructor(readonly deeme: DeemeService) {}
      beforeApplicationShutdown() {
        return this.deeme.emit('bye');
      }
      @OnEvent('bye') @OnEvent(['bye', 'other'], { delivery: 'broadcast' }) bye() {
        heard.push('bye');
      }
    }
    const app = await create({ imports: [root()], providers: [Leaving] });
    const deeme = app.get(DeemeService);
    await app.close();
    expect(heard).toEqual(['bye', 'bye']);
    await expect(deeme.emit('bye')).rejects.toMatchObject({ code: 'CLOSED' });
  });
});

describeBackends(
  "MongooseModule's connection",
  (storage) => {
    test.each([undefined, 'named'])(
      'an app that closes in mid-handler lets it finish, emit and write (%s)',
      async (connectionName) => {
        const [started, closing] = [gate(), gate()];
        @Injectable()
        class Slow {
          constructor(
            readonly deeme: DeemeService,
            @Inject(getConnectionToken(connectionName)) readonly connection,
          ) {}
          onModuleDestroy() {
            closing.open();
          }
          @OnEvent('work', { delivery: 'queued' }) async work() {
            started.open();
            await closing.opened.then(() => sleep(100));
            await this.connection.collection('written').insertOne({ ok: true });
            await this.deeme.emit('worked');
          }
          @OnEvent('worked', { delivery: 'queued' }) worked() {}
        }
        const imports = [
          DeemeModule.forRoot({ app: 'zoo', backend: 'mongo', connectionName }),
          MongooseModule.forRoot(storage.uri, { connectionName }),
        ];
        const app = await create({ imports, providers: [Slow] });
        await app.get(DeemeService).emit('work');
        await started.opened;
        await app.close();
        expect(await storage.db.collection('written').countDocuments()).toBe(1);
        const lanes = await storage.db.collection('deeme_jobs').distinct('lane');
        expect(lanes).toEqual([
          expect.stringMatching(/^done:.*Slow\.work\//),
          expect.stringMatching(/^ready:.*Slow\.worked\//),
        ]);
      },
    );

    test('is not needed with a uri', async () => {
      const app = storage.own(
        await create({ imports: [DeemeModule.forRoot({ app: 'zoo', backend: 'mongo', uri: storage.uri })] }),
      );
      await app.get(DeemeWorker).add('q');
      expect(await storage.db.collection('deeme_jobs').countDocuments()).toBe(1);
    });
  },
  MONGO_KINDS,
);
