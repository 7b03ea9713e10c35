import { expect, test } from '@jest/globals';
import { raw } from '@nestjs/mongoose';
import { Schema, Types } from 'mongoose';
import { BaseDocument, Document, LazyDate, Prop } from '../../src/documents/index.js';
import { describeBackends } from '../support/backends.js';
import { failureOf, open } from './fixtures/setup.js';

class Branch {
  @Prop() readonly label!: string;
  @Prop({ type: () => [Branch] }) readonly children!: Branch[];
}

@Document()
class Sample extends BaseDocument {
  @Prop() readonly text?: string;
  @Prop() readonly count?: number;
  @Prop() readonly flag?: boolean;
  @Prop() readonly date?: Date;
  @Prop() readonly lazy?: LazyDate;
  @Prop({ type: Schema.Types.ObjectId }) readonly other?: Types.ObjectId;
  @Prop() readonly big?: bigint;
  @Prop({ type: Buffer }) readonly bytes?: Buffer;
  @Prop({ type: Types.Decimal128 }) readonly price?: Types.Decimal128;
  @Prop({ type: Map, of: Number }) readonly scores?: Map<string, number>;
  @Prop({ type: [[Number]], default: undefined }) readonly grid?: number[][];
  @Prop(raw({ first: { type: String, trim: true } })) readonly names?: { first: string };
  @Prop() readonly tree?: Branch;
  @Prop({ type: Object }) readonly any?: unknown;
}

const HEX = '0123456789abcdef01234567';
const NOON = new Date(Date.UTC(2025, 3, 3, 12));
const cycle = { children: [] };
cycle.children.push(cycle);

describeBackends('values', (storage) => {
  test('what people send gets one stored type, in creates, updates and filters', async () => {
    const { repository: samples, stored } = open(storage, Sample, 'Sample');
    const cases = [
      ['other', HEX, new Types.ObjectId(HEX)],
      ['count', '42', 42],
      ['text', 42, '42'],
      ['flag', 'false', false],
      ['date', NOON, NOON],
      ['date', '2025-04-03T12:00:00Z', NOON],
      ['date', '2025-04-03T12:00', NOON],
      ['date', '2025-04-03 12:00:00.000999', NOON],
      ['date', '2025-04-03T17:30:00+05:30', NOON],
      ['date', '2025-04-03T04:00-0800', NOON],
      ['date', '2024-02-29', new Date(Date.UTC(2024, 1, 29))],
      ['lazy', NOON.getTime() / 1000, NOON],
      ['lazy', '2025-04-03T12:00:00', NOON],
      ['lazy', new LazyDate(NOON), NOON],
      ['scores', new Map([['a', '1']]), { a: 1 }],
      ['names', { first: ' Ann ' }, { first: 'Ann' }],
    ];
    for (const [field, given, expected] of cases) {
      const [created, updated] = await samples.createMany([{ [field]: given }, {}]);
      await updated.updateSet(field, given);
      expect([(await stored(created))[field], (await stored(updated))[field]]).toEqual([expected, expected]);
      expect(await samples.removeMany({ [field]: given })).toBe(2);
    }
  });

  test('what is ambiguous or cannot be stored is refused', async () => {
    const { repository: samples } = open(storage, Sample);
    const cases = {
      date: ['03/04/2025', 'April 3', '2025-02-30', '2025-13-01', '2025-04-03T25:00', '2025', 1e9, new Date(NaN), ''],
      lazy: [Date.UTC(2025, 0), '1743681600', NaN],
      count: ['', ' ', '4 2', true, NaN, [1], {}, new Date()],
      text: [{}, ['a'], { _id: 'a' }, true],
      flag: ['maybe', 2],
      other: ['twelve chars', 5, { _id: HEX }],
      big: [1.5, 2n ** 63n, '9223372036854775808', 2 ** 60],
      scores: [{ 'a.b': 1 }, { $a: 1 }, [1]],
      tree: ['a', new Date(), cycle],
      any: [() => 1, cycle, new Set([1]), { _bsontype: 'Long' }, { 'a\0': 1 }],
    };
    for (const [field, values] of Object.entries(cases)) {
      for (const [index, value] of values.entries()) {
        const outcome = await samples.create({ [field]: value }).catch((error) => error);
        expect([field, index, outcome.code, outcome.field?.split('.')[0]]).toEqual([
          field,
          index,
          'VALIDATION_FAILED',
          field,
        ]);
      }
    }
    expect((await failureOf(samples.create({ date: '03/04/2025' }))).message).toContain('ISO 8601');
  });

  test('every type comes back as it was created', async () => {
    const { repository: samples } = open(storage, Sample);
    const created = await samples.create({
      big: 2n ** 62n,
      bytes: Buffer.from('abc'),
      price: '1.10',
      scores: { a: 1 },
      grid: [[1], [2, 3]],
      lazy: 1.5,
      tree: { label: 'root', children: [{ label: 'leaf' }] },
      any: JSON.parse('{ "__proto__": { "a": 1 }, "$b": { "c.d": [null] } }'),
    });
    await created.updateInc('big', 1n);
    await created.updateInc('scores.b', 2);
    const found = await samples.findId(created._id);
    expect(found.toJSON()).toEqual(created.toJSON());
    expect([found.big, found.bytes.toString(), String(found.price)]).toEqual([2n ** 62n + 1n, 'abc', '1.10']);
    expect([...found.scores].join()).toBe('a,1,b,2');
    expect(found.tree.children[0]).toBeInstanceOf(Branch);
    expect(Object.keys(found.any)).toEqual(['__proto__', '$b']);
    expect([found.lazy.epoch, found.lazy.date.getTime()]).toEqual([1.5, 1500]);
    expect(found.lazy.date).toBe(found.lazy.date);
    expect(JSON.parse(JSON.stringify(found))).toMatchObject({
      _id: String(found._id),
      big: '4611686018427387905',
      scores: { a: 1, b: 2 },
      lazy: '1970-01-01T00:00:01.500Z',
    });
  });

  test('changing an input after the call changes nothing', async () => {
    const { repository: samples, stored } = open(storage, Sample, 'Sample');
    const input = { date: new Date(5), any: { list: [1] } };
    const pending = samples.create(input);
    input.date.setTime(6);
    input.any.list.push(2);
    expect(await stored(await pending)).toMatchObject({ date: new Date(5), any: { list: [1] } });
  });

  test('a document cannot grow past 16 MiB', async () => {
    const sample = await open(storage, Sample).repository.create({ text: 'x'.repeat(9e6) });
    await expect(sample.updateSet('any', 'x'.repeat(9e6))).rejects.toMatchObject({ code: 'DOCUMENT_TOO_LARGE' });
    await expect(sample.updateSet('any', 'x'.repeat(2e7))).rejects.toMatchObject({ code: 'DOCUMENT_TOO_LARGE' });
  });
});
