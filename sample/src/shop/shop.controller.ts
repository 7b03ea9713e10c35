import { BadRequestException, Body, Controller, Get, NotFoundException, Param, Post } from '@nestjs/common';
import { Catalogue } from './catalogue.service.js';
import { Checkout } from './checkout.service.js';
import { type OrderRequest, OrderRequestPipe } from './order-request.pipe.js';
import { type Order, Orders } from './order.js';
import type { Product } from './product.js';

@Controller()
export class ShopController {
  constructor(
    private readonly catalogue: Catalogue,
    private readonly checkout: Checkout,
    private readonly orders: Orders,
  ) {}

  @Get()
  index(): object {
    return { routes: ['GET /products', 'POST /orders', 'GET /orders', 'GET /orders/:id'], dashboard: '/deeme' };
  }

  @Get('products')
  products(): Promise<Product[]> {
    return this.catalogue.all();
  }

  @Post('orders')
  place(@Body(OrderRequestPipe) request: OrderRequest): Promise<Order> {
    return this.checkout.place(request);
  }

  @Get('orders')
  latest(): Promise<Order[]> {
    return this.orders.latest();
  }

  @Get('orders/:id')
  async order(@Param('id') id: string): Promise<Order> {
    if (!/^[\da-f]{24}$/i.test(id)) throw new BadRequestException("An order's id is 24 hexadecimal digits.");
    const order = await this.orders.findId(id);
    if (!order) throw new NotFoundException('No order has this id. GET /orders lists the latest.');
    return order;
  }
}
