// A replica of a Nest app, in one of its versions.
import 'reflect-metadata';
import { setTimeout as sleep } from 'node:timers/promises';
import { Inject, Injectable, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { MongooseModule } from '@nestjs/mongoose';
import { DeemeModule, DeemeService, OnEvent, OnJob } from '../../../src/index.js';
import { leave, serve } from '../../support/serve.js';
import { openLedger } from '../ledger.js';
import { VERSIONS } from '../versions.js';
import { handle, logger } from './handling.js';
import { Load } from './load.js';

/** Long enough for a worker that still claims to show it. */
const DESTROYING = 300;

let app;
let load;
let onChore;

function appModule({ run, uri, folder, lease, version, isMongooseFirst }) {
  const write = openLedger(folder);
  const subscribed = (handler) => {
    const { events, ...options } = VERSIONS[version][handler];
    return OnEvent(
      events.map((event) => `${run}.${event}`),
      { ...options, context: true },
    );
  };

  @Injectable()
  class Pool {
    isOpen = true;

    use() {
      if (!this.isOpen) throw new Error('The pool is closed.');
    }

    async onModuleDestroy() {
      write('destroy', { run });
      this.isOpen = false;
      await sleep(DESTROYING);
    }
  }

  @Injectable()
  class Shop {
    constructor(
      @Inject(Pool) readonly pool,
      @Inject(DeemeService) deeme,
    ) {
      load = new Load(deeme, write);
    }

    @subscribed('audit')
    audit(context, item) {
      return this.hear('audit', context, item);
    }

    @subscribed('mail')
    mail(context, item) {
      return this.hear('mail', context, item);
    }

    @subscribed('stock')
    stock(context, item) {
      return this.hear('stock', context, item);
    }

    @OnEvent(`${run}.chore`, { attempts: 1, context: true })
    choreEvent({ attempt }, item) {
      return this.work(item, attempt);
    }

    @OnJob(`${run}.chores`, { attempts: 1 })
    choreJob(item, { attempt }) {
      if (item.n === 3) onChore?.();
      return this.work(item, attempt);
    }

    hear(handler, { event, attempt }, item) {
      return this.work({ ...item, handler, version, event: event.slice(run.length + 1) }, attempt);
    }

    work(item, attempt) {
      return handle(write, item, attempt, () => this.pool.use());
    }

    onModuleDestroy() {
      write('destroy', { run });
      return load.end();
    }

    onApplicationShutdown() {
      write('shutdown', { run });
    }
  }

  @Module({ providers: [Pool], exports: [Pool] })
  class PoolModule {}

  @Module({ imports: [PoolModule], providers: [Shop] })
  class ShopModule {}

  const options = { app: run, backend: 'mongo', pollInterval: 250, logger, defaults: { lease, backoff: 20 } };
  const roots = [MongooseModule.forRoot(uri), DeemeModule.forRoot(options)];

  @Module({ imports: [...(isMongooseFirst ? roots : roots.reverse()), ShopModule] })
  class AppModule {}

  return AppModule;
}

serve({
  async boot(options) {
    app = await NestFactory.createApplicationContext(appModule(options), { logger, abortOnError: false });
    app.enableShutdownHooks();
  },
  beginLoad: (run, name) => load.begin(run, name),
  endLoad: () => load.end(),
  ping() {},
  /** Resolves as a slow chore starts. */
  busy: () => new Promise((resolve) => (onChore = resolve)),
  close: () => (leave(), app.close()),
});
