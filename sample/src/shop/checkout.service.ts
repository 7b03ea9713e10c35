import { ConflictException, Injectable, Logger, NotFoundException } from '@nestjs/common';
import { DeemeService, OnEvent, OnJob } from 'nestjs-deeme';
import { Catalogue } from './catalogue.service.js';
import type { OrderRequest } from './order-request.pipe.js';
import { type Order, Orders } from './order.js';

@Injectable()
export class Checkout {
  private readonly logger = new Logger('Shop');

  constructor(
    private readonly deeme: DeemeService,
    private readonly catalogue: Catalogue,
    private readonly orders: Orders,
  ) {}

  /** The stock, the order, its event and its job are all stored, or none of them is. */
  place({ sku, quantity }: OrderRequest): Promise<Order> {
    return this.deeme.transaction(async () => {
      const product = await this.catalogue.find(sku);
      if (!product) throw new NotFoundException('No product has this "sku". GET /products lists them.');
      if (!(await product.updateInc('stock', -quantity))) {
        throw new ConflictException(`Not enough in stock: ${product.stock} left.`);
      }
      const order = await this.orders.create({ sku, quantity, total: product.price * quantity });
      const id = order._id.toHexString();
      await this.deeme.emit('order.placed', { id, sku, quantity });
      await this.deeme.worker.add('invoice', { orderId: id });
      return order;
    });
  }

  /** A job may run twice, so the invoice's number follows from the order. */
  @OnJob('invoice')
  async invoice({ orderId }: { orderId: string }): Promise<void> {
    const order = await this.orders.findId(orderId);
    await order?.updateSet('invoice', `INV-${orderId.slice(-6)}`);
    this.logger.log(`Invoiced order ${orderId}`);
  }

  @OnEvent('order.shipped')
  async markShipped(orderId: string, tracking: string): Promise<void> {
    const order = await this.orders.findId(orderId);
    await order?.update({ $set: { status: 'shipped', tracking } });
    this.logger.log(`Heard that order ${orderId} is on its way`);
  }
}
