import type { INestApplicationContext } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import type { Backend } from 'nestjs-deeme';
import { logger } from '../logger.js';
import { WarehouseModule } from './warehouse.module.js';

/** It serves no HTTP: all that it does starts with an event. */
export function openWarehouse(backend: Backend): Promise<INestApplicationContext> {
  return NestFactory.createApplicationContext(WarehouseModule.on(backend), { logger, abortOnError: false });
}
