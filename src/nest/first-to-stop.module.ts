import {
  type BeforeApplicationShutdown,
  Inject,
  Module,
  type OnApplicationShutdown,
  type OnModuleDestroy,
} from '@nestjs/common';
import { ModulesContainer } from '@nestjs/core';
import { Shutdown } from './shutdown.js';

/** Nest stops modules by rising `distance`, and a global one such as ours last. This one gets each hook first. */
@Module({})
export class FirstToStopModule implements OnModuleDestroy, BeforeApplicationShutdown, OnApplicationShutdown {
  constructor(
    @Inject(Shutdown) private readonly shutdown: Shutdown,
    @Inject(ModulesContainer) modules: ModulesContainer,
  ) {
    for (const module of modules.values()) if (module.metatype === FirstToStopModule) module.distance = -1;
  }

  onModuleDestroy(): Promise<void> {
    return this.shutdown.begin();
  }

  beforeApplicationShutdown(): Promise<void> {
    return this.shutdown.stopWorking();
  }

  onApplicationShutdown(): Promise<void> {
    return this.shutdown.leave();
  }
}
