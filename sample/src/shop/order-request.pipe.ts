import { BadRequestException, type PipeTransform } from '@nestjs/common';

export interface OrderRequest {
  sku: string;
  quantity: number;
}

export class OrderRequestPipe implements PipeTransform<unknown, OrderRequest> {
  transform(body: unknown): OrderRequest {
    const { sku, quantity = 1, ...rest } = (body ?? {}) as Record<string, unknown>;
    if (typeof sku !== 'string' || Object.keys(rest).length > 0) {
      throw new BadRequestException('Send application/json with "sku" and "quantity": {"sku":"teapot","quantity":2}');
    }
    if (typeof quantity !== 'number' || !Number.isInteger(quantity) || quantity < 1 || quantity > 1000) {
      throw new BadRequestException('"quantity" must be a whole number from 1 to 1000.');
    }
    return { sku, quantity };
  }
}
