import {
  Inject,
  Injectable,
  type OnApplicationBootstrap,
  type OnApplicationShutdown,
  type OnModuleDestroy,
  type OnModuleInit,
} from '@nestjs/common';
import { Meerkat } from '../documents/meerkat.js';
import { DeemeService } from './deeme.service.js';
import { HandlerRegistrar } from './handler-registrar.js';

/** Ties the module's start and its two-step shutdown to Nest's hooks. */
@Injectable()
export class Lifecycle implements OnModuleInit, OnApplicationBootstrap, OnModuleDestroy, OnApplicationShutdown {
  constructor(
    @Inject(DeemeService) private readonly deeme: DeemeService,
    @Inject(Meerkat) private readonly meerkat: Meerkat,
    @Inject(HandlerRegistrar) private readonly registrar: HandlerRegistrar,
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
    this.deeme.hub.engine.endBoot();
  }

  /** Before any `onApplicationShutdown`, where `MongooseModule` closes the connection that handlers still need. */
  onModuleDestroy(): Promise<void> {
    return this.deeme.hub.stop();
  }

  async onApplicationShutdown(): Promise<void> {
    await this.deeme.close();
    await this.meerkat.close();
  }
}
