import type { IncomingMessage } from 'node:http';
import { type DynamicModule, Module } from '@nestjs/common';
import { type Backend, DeemeModule } from 'nestjs-deeme';
import { DeemeDashboardModule } from 'nestjs-deeme/dashboard';
import { Catalogue } from './catalogue.service.js';
import { Checkout } from './checkout.service.js';
import { Orders } from './order.js';
import { Product } from './product.js';
import { ShopController } from './shop.controller.js';

/**
 * Enough for a sample. Behind a proxy every request comes from loopback, so a real application checks its own sign-in.
 * The host counts too, because any web site can make its own name resolve to 127.0.0.1.
 */
function isFromThisMachine({ socket, headers }: IncomingMessage): boolean {
  return socket.remoteAddress === '127.0.0.1' && /^(127\.0\.0\.1|localhost)(:\d+)?$/.test(headers.host ?? '');
}

@Module({
  imports: [
    DeemeModule.forFeature([Orders, Product]),
    DeemeDashboardModule.forRoot({ path: 'deeme', authorize: isFromThisMachine }),
  ],
  controllers: [ShopController],
  providers: [Catalogue, Checkout],
})
export class ShopModule {
  static on(backend: Backend): DynamicModule {
    return { module: ShopModule, imports: [DeemeModule.forRoot({ app: 'shop', backend })] };
  }
}
