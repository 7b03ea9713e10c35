import { callsPerSecond, check, fromCallers, perSecond, range } from './measuring.js';
import { freshUri, payload, withBullQueue, withDeeme } from './peers.js';
import { startWorkerProcess } from './workers.js';

const ACROSS = 20_000;

/** A Nest application with three decorated methods for `x`. `count()` tells how often they have run. */
async function nestApp(root, OnEvent, isAsync) {
  const { Module } = await import('@nestjs/common');
  const { NestFactory } = await import('@nestjs/core');
  class Plain {
    total = 0;
    a(n) {
      this.total += n;
    }
    b(n) {
      this.total += n;
    }
    c(n) {
      this.total += n;
    }
  }
  class Async {
    total = 0;
    async a(n) {
      this.total += n;
    }
    async b(n) {
      this.total += n;
    }
    async c(n) {
      this.total += n;
    }
  }
  const Handlers = isAsync ? Async : Plain;
  for (const name of ['a', 'b', 'c'])
    OnEvent('x')(Handlers.prototype, name, Object.getOwnPropertyDescriptor(Handlers.prototype, name));
  class App {}
  Module({ imports: [root], providers: [Handlers] })(App);
  const app = await NestFactory.createApplicationContext(App, { logger: false });
  const handlers = app.get(Handlers);
  const measure = async (callers, count, emit) => {
    handlers.total = 0;
    const rate = await callsPerSecond(callers, count, emit);
    check('calls', handlers.total, 3 * count);
    return rate;
  };
  return { app, measure };
}

const inNestDeeme =
  ({ isAsync, onMongo, callers = 1, count = 500_000 }) =>
  async (servers) => {
    const { DeemeModule, DeemeService, OnEvent } = await import('../../dist/index.js');
    const root = DeemeModule.forRoot(onMongo ? { app: 'bench', backend: 'mongo', uri: freshUri(servers) } : {});
    const { app, measure } = await nestApp(root, OnEvent, isAsync);
    const deeme = app.get(DeemeService);
    return () => measure(callers, count, () => deeme.emit('x', 1));
  };

const inNestEmitter =
  ({ isAsync, callers = 1 }) =>
  async () => {
    const { EventEmitterModule, EventEmitter2, OnEvent } = await import('@nestjs/event-emitter');
    const { app, measure } = await nestApp(EventEmitterModule.forRoot(), OnEvent, isAsync);
    const emitter = app.get(EventEmitter2);
    return () => measure(callers, 500_000, () => emitter.emitAsync('x', 1));
  };

function inNest(title, settings, target) {
  return {
    contenders: { Deeme: inNestDeeme(settings), '@nestjs/event-emitter': inNestEmitter(settings) },
    rows: [{ title, unit: 'emits/s', peers: ['@nestjs/event-emitter'], target }],
  };
}

function synchronous(listeners) {
  const count = 20_000_000;
  const contender = (module) => async () => {
    const emitter = new (await import(module)).EventEmitter();
    let total = 0;
    const distinct = [(n) => void (total += n), (n) => void (total += n), (n) => void (total += n)];
    for (const listener of distinct.slice(0, listeners)) emitter.on('x', listener);
    const emitMany = () => {
      for (let i = 0; i < 10_000; i++) emitter.emit('x', 1);
    };
    return async () => {
      total = 0;
      const rate = await perSecond(count / 1e6, () => range(count / 10_000).forEach(emitMany));
      check('calls', total, count * listeners);
      return rate;
    };
  };
  return {
    contenders: {
      Deeme: contender('../../dist/index.js'),
      'node:events': contender('node:events'),
      eventemitter3: contender('eventemitter3'),
    },
    rows: [
      {
        title: `Synchronous emit to ${listeners} listener${listeners > 1 ? 's' : ''}`,
        unit: 'million/s',
        peers: ['node:events', 'eventemitter3'],
        target: 1,
      },
    ],
  };
}

const addToDone = (concurrency) => async (servers) => {
  const other = await startWorkerProcess();
  return () =>
    withBullQueue(servers, async ({ queue }) => {
      await other('workBull', servers, queue.name, ACROSS, concurrency);
      const rate = await perSecond(ACROSS, () =>
        Promise.all([other('finish'), fromCallers(100, ACROSS, (n) => queue.add('q', payload(n)))]),
      );
      check('done', await queue.getCompletedCount(), ACROSS);
      await other('close');
      return rate;
    });
};

export const emitScenarios = {
  'emit-across': {
    contenders: {
      async Deeme(servers) {
        const other = await startWorkerProcess();
        return () =>
          withDeeme(servers, async ({ deeme, uri, stored }) => {
            await other('open', uri);
            await other('subscribe', ACROSS);
            const rate = await perSecond(ACROSS, () =>
              Promise.all([other('finish'), fromCallers(100, ACROSS, (n) => deeme.emit('x', payload(n)))]),
            );
            check('done', await stored('done'), ACROSS);
            await other('close');
            return rate;
          });
      },
      'BullMQ, concurrency 10': addToDone(10),
      'BullMQ, concurrency 100': addToDone(100),
    },
    rows: [
      {
        title: 'Emit to a queued handler in another process, end to end',
        unit: 'events/s',
        peers: ['BullMQ, concurrency 10', 'BullMQ, concurrency 100'],
        target: 1,
      },
    ],
  },
  'emit-memory': inNest('Awaited emit to three methods, on Memory', {}, 3),
  'emit-memory-async': inNest('Awaited emit to three `async` methods, on Memory', { isAsync: true }, 3),
  'emit-mongo': inNest('Awaited emit to three methods, on Mongo, one caller', { onMongo: true, count: 2000 }),
  'emit-mongo-100': inNest('Awaited emit to three methods, on Mongo, 100 callers', {
    onMongo: true,
    callers: 100,
    count: 50_000,
  }),
  'emit-sync-1': synchronous(1),
  'emit-sync-3': synchronous(3),
};
