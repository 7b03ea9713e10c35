import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { expect, test } from '@jest/globals';
import { typeErrors } from '../support/compile.js';

test('paths, values and filters are checked by the compiler', () => {
  expect(typeErrors(new URL('fixtures/typed-use.ts', import.meta.url))).toEqual([]);
});

// The compiler's own limits on depth and on the number of instantiations are errors, so no clock is needed.
test('a class of 200 fields, some of them recursive, compiles', () => {
  const kinds = ['string', 'number', 'string[]', 'Date', 'Part', 'Part[]', 'boolean', 'Tree'];
  const fields = Array.from({ length: 200 }, (_, index) => `readonly f${index}!: ${kinds[index % kinds.length]};`);
  const source = `
    import { BaseDocument, type Repository } from 'nestjs-deeme';
    interface Part { a: string; b: number; c: string[] }
    interface Tree { n: number; left?: Tree; children: Tree[] }
    class Wide extends BaseDocument { ${fields.join('\n')} }
    export async function use(wide: Wide, all: Repository<Wide>) {
      await wide.updateInc('f199.left.children.0.n');
      await wide.update({ $set: { 'f196.a': 'x' }, $inc: { f193: 1 }, $push: { f194: 'x' } }, { if: { 'f197.b': 1 } });
      await all.find({ f192: 'x', $or: [{ 'f199.left.n': { $gt: 1 } }] }).sort({ f1: 1 }).all();
      // @ts-expect-error
      await all.count({ 'f196.b': 'x' });
      // @ts-expect-error
      await wide.updateInc('f192');
    }`;
  const cache = fileURLToPath(new URL('../../.cache/', import.meta.url));
  mkdirSync(cache, { recursive: true });
  const folder = mkdtempSync(`${cache}wide-`);
  try {
    writeFileSync(`${folder}/wide.ts`, source);
    expect(typeErrors(pathToFileURL(`${folder}/wide.ts`))).toEqual([]);
  } finally {
    rmSync(folder, { recursive: true });
  }
});
