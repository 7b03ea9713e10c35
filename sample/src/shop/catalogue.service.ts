import { Injectable, type OnModuleInit } from '@nestjs/common';
import { DeemeWorker, DuplicateKeyError, InjectRepository, OnJob, Repository } from 'nestjs-deeme';
import { Product } from './product.js';

const PRICES = { teapot: 2400, mug: 900, anvil: 31_000 };
const FULL_SHELF = 10;

@Injectable()
export class Catalogue implements OnModuleInit {
  constructor(
    @InjectRepository(Product) private readonly products: Repository<Product>,
    private readonly worker: DeemeWorker,
  ) {}

  /** Safe in every replica, at every boot. */
  async onModuleInit(): Promise<void> {
    const products = Object.entries(PRICES).map(([sku, price]) => ({ sku, price, stock: FULL_SHELF }));
    await this.products.createMany(products).catch((error: unknown) => {
      if (!(error instanceof DuplicateKeyError)) throw error;
    });
    await this.worker.schedule('refill-shelves', { every: '5m', queue: 'restock' });
  }

  all(): Promise<Product[]> {
    return this.products.find({}, { sort: { sku: 1 } }).all();
  }

  find(sku: string): Promise<Product | undefined> {
    return this.products.findOne({ sku });
  }

  @OnJob('restock')
  restock(): Promise<number> {
    return this.products.updateMany({ stock: { $lt: FULL_SHELF } }, { $set: { stock: FULL_SHELF } });
  }
}
