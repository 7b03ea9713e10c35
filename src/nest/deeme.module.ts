import { type ConfigurableModuleAsyncOptions, type DynamicModule, Module, type Provider } from '@nestjs/common';
import { DiscoveryModule, ModulesContainer } from '@nestjs/core';
import { DeemeAdmin } from '../admin/deeme-admin.js';
import { Meerkat } from '../documents/meerkat.js';
import type { ModelClass } from '../documents/model-metadata.js';
import { Deeme } from '../events/deeme.js';
import { isRecord } from '../foundation/options.js';
import { DeemeWorker } from '../jobs/deeme-worker.js';
import { backendProvider } from './backend.provider.js';
import { DeemeService } from './deeme.service.js';
import { featureModule, type FeatureOptions } from './documents/feature-module.js';
import { FirstToStopModule } from './first-to-stop.module.js';
import { HandlerExplorer } from './handler-explorer.js';
import { HandlerRegistrar } from './handler-registrar.js';
import { Lifecycle } from './lifecycle.js';
import { ConfigurableModuleClass, type DeemeModuleOptions, MODULE_OPTIONS_TOKEN } from './module-options.js';
import { Root } from './root.js';
import { rootProvider } from './root.provider.js';
import { Shutdown } from './shutdown.js';

export type DeemeModuleAsyncOptions = ConfigurableModuleAsyncOptions<DeemeModuleOptions, 'createDeemeOptions'>;

const providers: Provider[] = [
  backendProvider,
  rootProvider,
  { provide: DeemeService, inject: [Root], useFactory: (root: Root) => root.service() },
  { provide: Deeme, useExisting: DeemeService },
  {
    provide: Meerkat,
    inject: [Root, DeemeService, MODULE_OPTIONS_TOKEN],
    useFactory: (root: Root, service: unknown, options: DeemeModuleOptions) => root.meerkat(options, service),
  },
  {
    provide: DeemeWorker,
    inject: [Root, DeemeService],
    useFactory: (root: Root, service?: Partial<DeemeService>) =>
      isRecord(service?.worker) ? service.worker : root.behind(service).worker,
  },
  {
    provide: DeemeAdmin,
    inject: [Root, DeemeService],
    useFactory: (root: Root, service: unknown) => new DeemeAdmin(root.behind(service)),
  },
  {
    provide: Shutdown,
    inject: [Root, DeemeService, ModulesContainer],
    useFactory: (root: Root, service: unknown, modules: ModulesContainer) =>
      (root.shutdown ??= new Shutdown(root.behind(service), root.meerkats, root.options, modules)),
  },
  HandlerExplorer,
  HandlerRegistrar,
  Lifecycle,
];

/** They are not on the class, so that importing the bare `DeemeModule` cannot start a second, unconfigured copy. */
function rootModule({ imports = [], providers: configured = [] }: DynamicModule): DynamicModule {
  return {
    module: DeemeModule,
    global: true,
    imports: [...imports, DiscoveryModule, FirstToStopModule],
    providers: [...configured, ...providers],
    exports: [DeemeService, Deeme, DeemeWorker, DeemeAdmin, Meerkat, Shutdown],
  };
}

/** Import `forRoot` or `forRootAsync` once. Its providers are global. */
@Module({})
export class DeemeModule {
  static forRoot(options: DeemeModuleOptions = {}): DynamicModule {
    return rootModule(ConfigurableModuleClass.forRoot(options));
  }

  static forRootAsync(options: DeemeModuleAsyncOptions): DynamicModule {
    return rootModule(ConfigurableModuleClass.forRootAsync(options));
  }

  /** Provides repositories: collection classes, and document classes with the plain `Repository`. */
  static forFeature(models: readonly ModelClass[], options?: FeatureOptions): DynamicModule {
    return featureModule(models, options);
  }
}
