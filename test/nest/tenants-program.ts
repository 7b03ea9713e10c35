// Makes one request for each tenant, and prints whose work ran as whom: first without the interceptor, then with it.
import 'reflect-metadata';
import { Controller, Get, Inject, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { ClsModule, ClsService } from 'nestjs-cls';
import { DeemeModule, DeemeService, OnEvent, OnJob } from 'nestjs-deeme';

const carryTenant = (cls) => ({
  capture: () => ({ tenant: cls.get('tenant') }),
  intercept: ({ carrier }, next) => cls.run({ ifNested: 'inherit' }, () => (cls.set('tenant', carrier.tenant), next())),
});

async function request(tenants, isCarried) {
  const seen = [];
  @Controller()
  class Api {
    @Inject(ClsService) cls;
    @Inject(DeemeService) deeme;
    @Get() async get() {
      await this.deeme.worker.add('q', this.cls.get('tenant'));
      await this.deeme.emit('x', this.cls.get('tenant'));
    }
    @OnJob('q') @OnEvent('x', { delivery: 'queued' }) handle(owner) {
      seen.push([owner, this.cls.get('tenant')]);
    }
  }
  const setup = (cls, request) => cls.set('tenant', request.headers.tenant);
  const useFactory = (cls) => ({ interceptors: isCarried ? [carryTenant(cls)] : [] });
  @Module({
    imports: [
      ClsModule.forRoot({ global: true, middleware: { mount: true, setup } }),
      DeemeModule.forRootAsync({ inject: [ClsService], useFactory }),
    ],
    controllers: [Api],
  })
  class App {}
  const app = await NestFactory.create(App, { logger: false, abortOnError: false });
  await app.listen(0, '127.0.0.1');
  for (const tenant of tenants) await fetch(await app.getUrl(), { headers: { tenant, connection: 'close' } });
  await app.get(DeemeService).drain();
  await app.close();
  return seen.sort();
}

const tenants = process.argv.slice(2);
console.log(JSON.stringify([await request(tenants, false), await request(tenants, true)]));
