import { type DynamicModule, Module } from '@nestjs/common';
import { DeemeAdmin } from '../../admin/deeme-admin.js';
import { invalidOption } from '../../foundation/options.js';
import { Assets } from './assets.js';
import { DashboardApi } from './dashboard-api.js';
import {
  checkAccess,
  checkAsyncOptions,
  checkDashboardOptions,
  type DashboardAccess,
  type DashboardAsyncOptions,
  type DashboardOptions,
} from './dashboard-options.js';
import { dashboardController } from './dashboard.controller.js';
import { Site } from './site.js';

const ACCESS = Symbol('dashboard access');

/** Serves the dashboard of the application's `DeemeModule`, on Express or Fastify. */
@Module({})
export class DeemeDashboardModule {
  static forRoot(options: DashboardOptions): DynamicModule {
    checkDashboardOptions(options);
    const { path, challenge } = options;
    const access = { authorize: options.authorize.bind(options), challenge };
    return DeemeDashboardModule.forRootAsync({ path, useFactory: () => access });
  }

  /** For an `authorize` that needs providers. Routes are fixed before any factory runs, so `path` stands outside it. */
  static forRootAsync(options: DashboardAsyncOptions): DynamicModule {
    checkAsyncOptions(options);
    const { path = 'deeme', imports, inject, useFactory } = options;
    const folder = path.split('/').findLast(Boolean)!;
    const makeSite = async (access: DashboardAccess, admin: DeemeAdmin | undefined): Promise<Site> => {
      checkAccess(access);
      if (!admin) throw invalidOption('DeemeDashboardModule needs DeemeModule.forRoot() in the same application.');
      return new Site(access, await Assets.load(folder), new DashboardApi(admin));
    };
    return {
      module: DeemeDashboardModule,
      imports,
      controllers: [dashboardController(path)],
      providers: [
        { provide: ACCESS, inject, useFactory },
        { provide: Site, inject: [ACCESS, { token: DeemeAdmin, optional: true }], useFactory: makeSite },
      ],
    };
  }
}
