import { expect, test } from '@jest/globals';
import { Controller, Get, Global, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { MongooseModule } from '@nestjs/mongoose';
import { BaseDocument, DeemeModule, DeemeService, Document, Meerkat } from '../../src/index.js';
import { describeBackends, MONGO_KINDS } from '../support/backends.js';
import { instancesOn, range, recordingLogger } from '../support/instances.js';
import { gate, sleep, until } from '../support/waiting.js';

function moduleOf(metadata, isGlobal = false) {
  class TestModule {}
  Module(metadata)(TestModule);
  if (isGlobal) Global()(TestModule);
  return TestModule;
}

const hooksOf = (hooks) => [{ provide: 'hooks', useValue: hooks }];
const codeOf = (promise) => promise.catch((error) => error.code);

/** Longer than any test may take, so that a shutdown which waits for it fails its test. */
const NEVER = '1h';

describeBackends('app.close()', (storage) => {
  const { newDeeme, newWorker } = instancesOn(storage);

  /** `hooks` are those of a provider of the root module, or of a global one that Nest destroys after ours. */
  async function boot({ hooks = {}, isGlobal = false, serve = undefined, ...options } = {}) {
    const logger = recordingLogger();
    @Controller()
    class Api {
      @Get() get() {
        return serve();
      }
    }
    const common = { app: 'zoo', backend: storage.backend(), logger, pollInterval: 50, shutdownTimeout: NEVER };
    const imports = [DeemeModule.forRoot({ ...common, ...options })];
    if (isGlobal) imports.unshift(moduleOf({ providers: hooksOf(hooks) }, true));
    const root = moduleOf({ imports, providers: isGlobal ? [] : hooksOf(hooks), controllers: [Api] });
    const app = await NestFactory.create(root, { logger: false, abortOnError: false });
    await (serve ? app.listen(0, '127.0.0.1') : app.init());
    const deeme = app.get(DeemeService);
    const request = async () => (await fetch(await app.getUrl(), { headers: { connection: 'close' } })).text();
    return { app, deeme, worker: deeme.worker, logger, request };
  }

  const read = async (job) => newWorker().job(job.queue, job.id);

  test('from the first onModuleDestroy on nothing starts, and a failure costs nothing', async () => {
    const destroyed = gate();
    let started = 0;
    const onModuleDestroy = async () => {
      destroyed.open();
      await until(async () => (await worker.jobs('q')) === 20);
      await sleep(200);
    };
    const { app, worker } = await boot({ hooks: { onModuleDestroy } });
    const jobs = await worker.addMany('q', range(20));
    const handler = async () => {
      started++;
      await destroyed.opened;
      throw new Error('The pool has ended');
    };
    await worker.work('q', handler, { attempts: 1, concurrency: 2 });
    await until(() => started === 2);
    await app.close();
    expect(started).toBe(2);
    expect(await read(jobs[0])).toMatchObject({ state: 'waiting', attempt: 1 });
  });

  test.each([false, true])('drain() and result() in that hook are served (global: %s)', async (isGlobal) => {
    const ran = [];
    const answers = [];
    let failing;
    const onModuleDestroy = async () => {
      await worker.add('other', 'other');
      answers.push(await (await worker.add('q', 'parent')).result(), [...ran]);
      failing = await worker.add('q', 'failing');
      answers.push(await codeOf(failing.result({ timeout: '1m' })));
      await worker.add('q', 'last');
      await deeme.drain();
    };
    const { app, deeme, worker } = await boot({ hooks: { onModuleDestroy }, isGlobal });
    const handler = async (data) => {
      ran.push(data);
      if (data === 'failing') throw new Error('no');
      return data === 'parent' ? (await worker.add('children', 'child')).result() : data;
    };
    for (const queue of ['q', 'other', 'children']) await worker.work(queue, handler, { attempts: 1, concurrency: 1 });
    await app.close();
    expect(answers).toEqual(['child', ['parent', 'child'], 'SHUTDOWN']);
    expect(ran.slice(2).sort()).toEqual(['failing', 'failing', 'last', 'other']);
    expect(await read(failing)).toMatchObject({ state: 'waiting', attempt: 1 });
  });

  test('a hook that awaits results which were asked for earlier is served once it stalls', async () => {
    let answers;
    const onModuleDestroy = async () => void (answers = await Promise.all(pending));
    const { app, worker } = await boot({ hooks: { onModuleDestroy } });
    await worker.work('q', (n) => sleep(200, n), { concurrency: 1 });
    const pending = (await worker.addMany('q', range(3))).map((job) => job.result());
    for (const result of pending) void codeOf(result);
    await app.close();
    expect(answers).toEqual([0, 1, 2]);
  });

  test("a request's waits are answered by a peer, and start nothing here", async () => {
    const [entered, destroying, added, stopped] = [gate(), gate(), gate(), gate()];
    const serve = async () => {
      const reply = deeme.oncePromise('reply');
      await deeme.emit('ask');
      entered.open();
      await destroying.opened;
      const result = (await worker.add('q')).result();
      added.open();
      return (await Promise.all([result, reply])).join();
    };
    const onModuleDestroy = () => (destroying.open(), added.opened.then(() => sleep(200)));
    const hooks = { onModuleDestroy, beforeApplicationShutdown: stopped.open };
    const { app, deeme, worker, logger, request } = await boot({ serve, hooks });
    await worker.work('q', () => 'here');
    const answer = request();
    await entered.opened;
    const closed = app.close();
    await stopped.opened;
    const peer = newDeeme({ app: 'peer' });
    await peer.worker.work('q', () => 'there');
    await peer.emit('reply', 'yes');
    expect(await answer).toBe('there,yes');
    await closed;
    expect(logger.lines).toEqual([]);
  });

  test('at shutdownTimeout every wait is rejected, and a waiting handler leaves no job running', async () => {
    const [entered, running] = [gate(), gate()];
    const serve = async () => {
      const orphan = await worker.add('unworked');
      const waits = () => [orphan.result(), deeme.oncePromise('never'), deeme.onceFuture('never')].map(codeOf);
      const early = waits();
      entered.open();
      return [await Promise.all(early), await Promise.all(waits())].join(' ');
    };
    const { app, deeme, worker, request } = await boot({ serve, shutdownTimeout: 200 });
    await worker.work('q', () => (running.open(), deeme.oncePromise('never')), { attempts: 1 });
    const job = await worker.add('q');
    const answer = request();
    await Promise.all([entered.opened, running.opened]);
    await app.close();
    expect(await answer).toBe('SHUTDOWN,CANCELLED,CANCELLED SHUTDOWN,CANCELLED,CANCELLED');
    expect(await read(job)).toMatchObject({ state: 'waiting', attempt: 1 });
  });

  test('in a queued handler it waits for the other handlers only, and the job ends as done', async () => {
    const [running, destroyed] = [gate(), gate()];
    let hasOtherEnded = false;
    const { app, worker } = await boot({ hooks: { onModuleDestroy: destroyed.open } });
    await worker.work('other', async () => {
      running.open();
      await destroyed.opened.then(() => sleep(100));
      hasOtherEnded = true;
    });
    await worker.work('q', async () => (await running.opened, await app.close(), hasOtherEnded));
    const peer = newWorker();
    await peer.add('other');
    expect(await (await peer.add('q')).result()).toBe(true);
    await until(async () => (await codeOf(worker.jobs('q'))) === 'CLOSED');
  });

  test('in an inline handler it does not wait for its own emit', async () => {
    const { app, deeme, worker } = await boot();
    await deeme.on('quit', async () => void (await app.close()), { name: 'quit' });
    await deeme.emit('quit');
    await until(async () => (await codeOf(worker.jobs('q'))) === 'CLOSED');
  });

  test('it ends although the database answers nothing', async () => {
    @Document()
    class Note extends BaseDocument {}
    const backend = storage.backend();
    const [silence, running] = [gate(), gate()];
    let isSilent = false;
    const mute =
      (real, name) =>
      (...args) =>
        isSilent ? silence.opened.then(() => real[name](...args)) : real[name](...args);
    for (const store of ['jobs', 'subscriptions', 'documents']) {
      const get = (real, name) => (typeof real[name] === 'function' ? mute(real, name) : real[name]);
      backend[store] = new Proxy(backend[store], { get });
    }
    backend.close = mute({ close: backend.close.bind(backend) }, 'close');
    const { app, deeme, worker } = await boot({ backend, shutdownTimeout: 100 });
    const notes = app.get(Meerkat).collection(Note);
    await notes.create({});
    await deeme.on('x', () => undefined);
    await worker.work('q', (_, job) => new Promise((resolve) => ((job.signal.onabort = resolve), running.open())));
    const job = await worker.add('q');
    await running.opened;
    isSilent = true;
    const [result, write] = [codeOf(job.result()), codeOf(notes.create({}))];
    await app.close();
    expect(await result).toBe('SHUTDOWN');
    silence.open();
    await write;
  });

  if (storage.hasTransactions) {
    test("meerkat.close() in the handler of a document's event does not wait for that write", async () => {
      @Document({ events: 'note' })
      class Note extends BaseDocument {}
      const backend = storage.backend();
      const events = newDeeme({ backend });
      const meerkat = new Meerkat({ backend, events, models: [Note] });
      await events.on('note.*', async () => (await sleep(1), await meerkat.close()), { delivery: 'local' });
      await meerkat.collection(Note).create({});
      await expect(async () => meerkat.collection(Note).create({})).rejects.toMatchObject({ code: 'CLOSED' });
    });
  }
});

describeBackends(
  "app.close() on MongooseModule's connection",
  (storage) => {
    async function boot(order, hooks = {}) {
      const logger = recordingLogger();
      const imports = [
        DeemeModule.forRoot({ app: 'zoo', backend: 'mongo', logger, shutdownTimeout: NEVER }),
        MongooseModule.forRoot(storage.uri),
      ];
      const root = moduleOf({ imports: order === 'before' ? imports : imports.reverse(), providers: hooksOf(hooks) });
      const app = await NestFactory.createApplicationContext(root, { logger: false });
      return { app, deeme: app.get(DeemeService), logger };
    }
    const lanes = () => storage.db.collection('deeme_jobs').distinct('lane');

    test.each(['before', 'after'])('imported %s it, the last writes are made', async (order) => {
      const { app, deeme, logger } = await boot(order, { onApplicationShutdown: () => void deeme.worker.add('late') });
      await deeme.on('x', () => undefined);
      await deeme.worker.add('pulled');
      await deeme.worker.dequeue('pulled');
      await app.close();
      expect(await lanes()).toEqual(['ready:late', 'ready:pulled']);
      expect(await storage.db.collection('deeme_subscriptions').countDocuments()).toBe(0);
      expect(logger.lines).toEqual([]);
    });

    test.each(['before', 'after'])('imported %s it, a handler that closes the app ends as done', async (order) => {
      const { app, deeme, logger } = await boot(order);
      const closed = gate();
      await deeme.worker.work('q', async () => closed.open(await app.close()));
      await deeme.worker.add('q');
      await closed.opened;
      await deeme.close();
      expect(await lanes()).toEqual(['done:q']);
      expect(logger.lines).toEqual([]);
    });
  },
  MONGO_KINDS,
);
