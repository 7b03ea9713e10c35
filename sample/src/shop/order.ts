import { BaseDocument, Collection, Document, Prop, Repository } from 'nestjs-deeme';

@Document({ collection: 'orders' })
export class Order extends BaseDocument {
  @Prop({ required: true }) readonly sku!: string;
  @Prop({ required: true, min: 1 }) readonly quantity!: number;
  /** In cents. */
  @Prop({ required: true }) readonly total!: number;
  @Prop({ type: String, enum: ['placed', 'shipped'], default: 'placed' }) readonly status!: 'placed' | 'shipped';
  @Prop() readonly invoice?: string;
  @Prop() readonly tracking?: string;
}

@Collection(Order)
export class Orders extends Repository<Order> {
  latest(): Promise<Order[]> {
    return this.find({}, { sort: { _id: -1 }, limit: 20 }).all();
  }
}
