import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { ExpressAdapter } from '@nestjs/platform-express';
import { DeemeDashboardModule } from '../../src/dashboard.js';
import { DeemeAdmin, DeemeModule, DeemeService } from '../../src/index.js';

export function rootModule(imports) {
  class Root {}
  Module({ imports })(Root);
  return Root;
}

/** A Nest application with the dashboard, on loopback. `configure` runs before it listens. */
export async function startApplication({ Adapter = ExpressAdapter, dashboard, deeme, configure, nest } = {}) {
  const imports = [
    DeemeModule.forRoot({ app: 'shop', pollInterval: 50, logger: { warn() {}, error() {} }, ...deeme }),
    dashboard ?? DeemeDashboardModule.forRoot({ authorize: () => true }),
  ];
  const options = { logger: false, abortOnError: false, forceCloseConnections: true, ...nest };
  const app = await NestFactory.create(rootModule(imports), new Adapter(), options);
  configure?.(app);
  await app.listen(0, '127.0.0.1');
  return {
    url: await app.getUrl(),
    deeme: app.get(DeemeService),
    admin: app.get(DeemeAdmin),
    close: () => app.close(),
  };
}
