import type { INestApplication } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { type Backend, DeemeService } from 'nestjs-deeme';
import { logger } from '../logger.js';
import { ShopModule } from './shop.module.js';

/** Resolves once the shop listens, on loopback and `PORT`. */
export async function openShop(backend: Backend): Promise<INestApplication> {
  const port = process.env.PORT || '3000';
  if (!/^\d+$/.test(port) || Number(port) > 65_535) throw new Error('PORT must be a number from 0 to 65535.');
  const app = await NestFactory.create(ShopModule.on(backend), { logger, abortOnError: false });
  try {
    await app.init();
    // On a standalone server this fails now, with advice, rather than at the first order.
    await app.get(DeemeService).transaction(() => undefined);
    await app.listen(port, '127.0.0.1');
    return app;
  } catch (error) {
    await app.close();
    const isTaken = (error as NodeJS.ErrnoException).code === 'EADDRINUSE';
    throw isTaken ? new Error(`Port ${port} is in use. Choose another with PORT.`) : error;
  }
}
