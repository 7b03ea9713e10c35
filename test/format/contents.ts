// What the dumps were made with. A release that changes the format adds a dump, and keeps the older ones.
import mongoose from 'mongoose';
import { BaseDocument, Document, LazyDate, Prop } from '../../src/index.js';

export class Money {
  cents = 5;
}

@Document({ collection: 'people', indexes: [[{ name: 1 }, { unique: true }]] })
export class Person extends BaseDocument {
  @Prop({ type: String }) name;
  @Prop({ type: Number }) likes;
  @Prop({ type: LazyDate }) seen;
}

/** Nothing in the dump may expire, whenever it is opened. */
export const FOR_EVER = '30000d';

export const OPTIONS = {
  app: 'zoo',
  portableSecret: 'format 1',
  classes: [Money],
  retention: FOR_EVER,
  expireAfter: FOR_EVER,
};

export const RICH = {
  values: [
    undefined,
    NaN,
    1n,
    new Date(5),
    Buffer.from('é'),
    new Uint16Array([7]),
    /a/g,
    new URL('https://example.com/'),
  ],
  containers: new Map([[new Set([1]), { '~': 1, '$a.b': 2 }]]),
  ids: [new mongoose.Types.ObjectId('0123456789abcdef01234567'), mongoose.Types.Decimal128.fromString('1.10')],
  instances: [new Money(), Object.assign(new RangeError('far'), { stack: 'RangeError: far' })],
};
