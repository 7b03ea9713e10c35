import { Injectable, Logger } from '@nestjs/common';
import { DeemeService, OnEvent, PermanentError } from 'nestjs-deeme';
import type { PlacedOrder } from '../events.js';

@Injectable()
export class Packer {
  private readonly logger = new Logger('Warehouse');

  constructor(private readonly deeme: DeemeService) {}

  /** The subscription is stored, so orders that are placed while the warehouse is down wait for it. */
  @OnEvent('order.placed', { delivery: 'queued', attempts: 5 })
  async pack({ id, sku, quantity }: PlacedOrder): Promise<void> {
    // Gives the dashboard a dead job to show.
    if (sku === 'anvil') throw new PermanentError('An anvil is too heavy for the post.');
    this.logger.log(`Packed ${quantity} × ${sku} for order ${id}`);
    // With an id, the shop hears of it once even if this handler runs twice.
    await this.deeme.with({ id }).emit('order.shipped', id, `PARCEL-${id.slice(-6)}`);
  }
}
