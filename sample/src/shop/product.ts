import { BaseDocument, Document, Prop } from 'nestjs-deeme';

@Document({ collection: 'products', indexes: [[{ sku: 1 }, { unique: true }]] })
export class Product extends BaseDocument {
  @Prop({ required: true }) readonly sku!: string;
  /** In cents. */
  @Prop({ required: true }) readonly price!: number;
  /** `updateInc` holds the `min` atomically, so two buyers cannot both get the last one. */
  @Prop({ required: true, min: 0 }) readonly stock!: number;
}
