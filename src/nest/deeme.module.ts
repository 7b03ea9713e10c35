import { type ConfigurableModuleAsyncOptions, type DynamicModule, Logger, Module, type Provider } from '@nestjs/common';
import { DiscoveryModule } from '@nestjs/core';
import { DeemeAdmin } from '../admin/deeme-admin.js';
import { applyTelemetryOption } from '../admin/telemetry/open-telemetry.js';
import { Backend } from '../backends/contract/backend.js';
import { Meerkat } from '../documents/meerkat.js';
import type { ModelClass } from '../documents/model-metadata.js';
import { Deeme } from '../events/deeme.js';
import { DeemeWorker } from '../jobs/deeme-worker.js';
import { backendProvider } from './backend.provider.js';
import { DeemeService } from './deeme.service.js';
import { featureModule, type FeatureOptions } from './documents/feature-module.js';
import { FirstToStopModule } from './first-to-stop.module.js';
import { HandlerExplorer } from './handler-explorer.js';
import { HandlerRegistrar } from './handler-registrar.js';
import { Lifecycle } from './lifecycle.js';
import { ConfigurableModuleClass, type DeemeModuleOptions, MODULE_OPTIONS_TOKEN } from './module-options.js';
import { Shutdown } from './shutdown.js';

export type DeemeModuleAsyncOptions = ConfigurableModuleAsyncOptions<DeemeModuleOptions, 'createDeemeOptions'>;

const providers: Provider[] = [
  backendProvider,
  {
    provide: DeemeService,
    inject: [MODULE_OPTIONS_TOKEN, Backend, HandlerRegistrar],
    useFactory(options: DeemeModuleOptions, backend: Backend, registrar: HandlerRegistrar): DeemeService {
      const { uri, connectionName, namespace, sanitizeFilter, openTelemetry, ...rest } = options;
      const deeme = new DeemeService({ ...rest, logger: rest.logger ?? new Logger('Deeme'), backend });
      applyTelemetryOption(deeme, openTelemetry);
      deeme.hub.engine.beginBoot();
      deeme.hub.startUp.discover = (): void => registrar.registerFound(deeme);
      return deeme;
    },
  },
  {
    provide: Meerkat,
    inject: [MODULE_OPTIONS_TOKEN, Backend, DeemeService],
    useFactory: ({ namespace, sanitizeFilter }: DeemeModuleOptions, backend: Backend, events: DeemeService) =>
      new Meerkat({ backend, namespace, sanitizeFilter, events }),
  },
  { provide: Deeme, useExisting: DeemeService },
  { provide: DeemeWorker, inject: [DeemeService], useFactory: (deeme: DeemeService) => deeme.worker },
  { provide: DeemeAdmin, inject: [DeemeService], useFactory: (deeme: DeemeService) => new DeemeAdmin(deeme) },
  HandlerExplorer,
  HandlerRegistrar,
  Lifecycle,
  Shutdown,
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
