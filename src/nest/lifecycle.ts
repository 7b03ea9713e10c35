import {
  Inject,
  Injectable,
  type OnApplicationBootstrap,
  type OnApplicationShutdown,
  type OnModuleDestroy,
  type OnModuleInit,
} from '@nestjs/common';
import { applyTelemetryOption } from '../admin/telemetry/open-telemetry.js';
import { Meerkat } from '../documents/meerkat.js';
import { DeemeService } from './deeme.service.js';
import { HandlerRegistrar } from './handler-registrar.js';
import { type DeemeModuleOptions, MODULE_OPTIONS_TOKEN } from './module-options.js';
import { Shutdown } from './shutdown.js';

/** Ties the module's start and its shutdown to Nest's hooks. */
@Injectable()
export class Lifecycle implements OnModuleInit, OnApplicationBootstrap, OnModuleDestroy, OnApplicationShutdown {
  constructor(
    @Inject(DeemeService) private readonly deeme: DeemeService,
    @Inject(Meerkat) private readonly meerkat: Meerkat,
    @Inject(HandlerRegistrar) private readonly registrar: HandlerRegistrar,
    @Inject(Shutdown) private readonly shutdown: Shutdown,
    @Inject(MODULE_OPTIONS_TOKEN) private readonly options: DeemeModuleOptions,
  ) {}

  async onModuleInit(): Promise<void> {
    const { startUp } = this.deeme.hub;
    try {
      await Promise.all([this.registrar.registerAll(this.deeme), startUp.open(), this.meerkat.ensureIndexes()]);
    } catch (error) {
      // Nest runs no shutdown hook after a failed boot, and an open connection would keep the process alive.
      await this.onApplicationShutdown();
      throw error;
    }
    startUp.discover = undefined;
  }

  onApplicationBootstrap(): void {
    const { engine } = this.deeme.hub;
    const { openTelemetry } = this.options;
    // Asked again, because an init hook may have registered the SDK.
    if (!applyTelemetryOption(this.deeme, openTelemetry) && openTelemetry) {
      engine.runtime.reporter.logger.warn('Option "openTelemetry" does nothing until @opentelemetry/api is installed.');
    }
    engine.endBoot();
  }

  onModuleDestroy(): Promise<void> {
    return this.shutdown.finishWork();
  }

  onApplicationShutdown(): Promise<void> {
    return this.shutdown.close();
  }
}
