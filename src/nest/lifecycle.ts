import {
  Inject,
  Injectable,
  type OnApplicationBootstrap,
  type OnApplicationShutdown,
  type OnModuleDestroy,
  type OnModuleInit,
} from '@nestjs/common';
import { ModulesContainer } from '@nestjs/core';
import { applyTelemetryOption } from '../admin/telemetry/open-telemetry.js';
import { Meerkat } from '../documents/meerkat.js';
import { Deeme } from '../events/deeme.js';
import { DeemeWorker } from '../jobs/deeme-worker.js';
import { DeemeService } from './deeme.service.js';
import { HandlerRegistrar } from './handler-registrar.js';
import { isRealMeerkat, Root } from './root.js';
import { Shutdown } from './shutdown.js';
import { strayProviders } from './stray-providers.js';

/** Ties the module's start and its shutdown to Nest's hooks. */
@Injectable()
export class Lifecycle implements OnModuleInit, OnApplicationBootstrap, OnModuleDestroy, OnApplicationShutdown {
  private readonly deeme: DeemeService;
  private readonly isMocked: boolean;
  /** A repeated `forRoot` leaves all to the one whose root it shares. */
  private readonly isRepeat: boolean;

  constructor(
    @Inject(Root) private readonly root: Root,
    @Inject(DeemeService) service: unknown,
    @Inject(Meerkat) meerkat: unknown,
    @Inject(HandlerRegistrar) registrar: HandlerRegistrar,
    @Inject(Shutdown) private readonly shutdown: Shutdown,
    @Inject(ModulesContainer) private readonly modules: ModulesContainer,
  ) {
    this.deeme = root.behind(service);
    this.isMocked = this.deeme !== service;
    this.isRepeat = registrar !== root.registrar;
    if (isRealMeerkat(meerkat)) root.meerkats.add(meerkat);
  }

  async onModuleInit(): Promise<void> {
    if (this.isRepeat) return;
    const { logger, registrar, meerkats } = this.root;
    for (const message of strayProviders(this.modules, [DeemeService, Deeme, DeemeWorker])) logger.error(message);
    const { startUp } = this.deeme.hub;
    try {
      await Promise.all([
        ...(this.isMocked ? [] : [registrar.registerAll(this.deeme), startUp.open()]),
        ...[...meerkats].map((meerkat) => meerkat.ensureIndexes()),
      ]);
    } catch (error) {
      // Nest runs no shutdown hook after a failed boot, and an open connection would keep the process alive.
      await this.onApplicationShutdown();
      throw error;
    }
    startUp.discover = undefined;
  }

  onApplicationBootstrap(): void {
    if (this.isRepeat) return;
    const { engine } = this.deeme.hub;
    const { openTelemetry } = this.root.options;
    // Asked again, because an init hook may have registered the SDK.
    if (!applyTelemetryOption(this.deeme, openTelemetry) && openTelemetry) {
      engine.runtime.reporter.logger.warn('Option "openTelemetry" does nothing until @opentelemetry/api is installed.');
    }
    engine.endBoot();
  }

  async onModuleDestroy(): Promise<void> {
    if (!this.isRepeat) await this.shutdown.finishWork();
  }

  async onApplicationShutdown(): Promise<void> {
    if (!this.isRepeat) await this.shutdown.close();
  }
}
