import { expect, test } from '@jest/globals';
import fc from 'fast-check';
import { matches, routeOf, routesTo } from '../../src/emitter/patterns.js';

const dotted = (...segments) =>
  fc.array(fc.constantFrom(...segments), { minLength: 1, maxLength: 5 }).map((all) => all.join('.'));

test('a pattern matches as its regular expression does, and is filed where its names are looked up', () => {
  const property = fc.property(dotted('a', 'b', '*', '**'), dotted('a', 'b'), (pattern, name) => {
    const parts = pattern.split('.').map((part) => ({ '*': '[ab]', '**': '[ab](\\.[ab])*' })[part] ?? part);
    const expected = new RegExp(`^${parts.join('\\.')}$`).test(name);
    expect(matches(pattern, name)).toBe(expected);
    if (expected) expect(routesTo(name)).toContain(routeOf(pattern));
  });
  fc.assert(property, { seed: 1, numRuns: 3000 });
});

test('many wildcards do not make matching explode', () => {
  expect(matches(`${'**.'.repeat(60)}b`, `${'a.'.repeat(120)}a`)).toBe(false);
});
