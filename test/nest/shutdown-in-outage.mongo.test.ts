import { expect, test } from '@jest/globals';
import { Controller, Get, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { DeemeModule, DeemeService, MongoBackend } from '../../src/index.js';
import { useStorage } from '../support/backends.js';
import { recordingLogger } from '../support/instances.js';
import { gate } from '../support/waiting.js';
import { startWire } from '../support/wire.js';

const storage = useStorage('faulty');

test.each(['silent', 'down'])('a request that waits for a database that is %s holds no shutdown up', async (state) => {
  const wire = storage.own(await startWire(storage.uri));
  const entered = gate();
  @Controller()
  class Api {
    @Get() get() {
      const deeme = app.get(DeemeService);
      const add = () => deeme.worker.add('q');
      wire.state = state;
      entered.open();
      return Promise.allSettled([add(), deeme.emit('x'), deeme.transaction(add)]);
    }
  }
  // By its own limits, nothing would end before the test does.
  const backend = new MongoBackend({ uri: wire.uri('&serverSelectionTimeoutMS=600000'), requestTimeout: '10m' });
  const root = DeemeModule.forRoot({ app: 'zoo', backend, logger: recordingLogger(), shutdownTimeout: 200 });
  @Module({ imports: [root], controllers: [Api] })
  class App {}
  const app = await NestFactory.create(App, { logger: false, abortOnError: false });
  await app.listen(0, '127.0.0.1');
  const answer = fetch(await app.getUrl(), { headers: { connection: 'close' } }).then((response) => response.json());
  await entered.opened;
  await app.close();
  expect((await answer).map(({ status }) => status)).toEqual(['rejected', 'rejected', 'rejected']);
});
