import { expect, test } from '@jest/globals';
import { typeErrors } from '../support/compile.js';

// Nest's own template sets these two, and together they forbid a plain import of an interface in a decorated method.
const options = { isolatedModules: true, emitDecoratorMetadata: true };

test('once events and jobs are declared, wrong names, payloads and handlers do not compile', () => {
  expect(typeErrors(new URL('events.fixture.ts', import.meta.url), options)).toEqual([]);
});

test('until then, any name compiles', () => {
  expect(typeErrors(new URL('undeclared.fixture.ts', import.meta.url), options)).toEqual([]);
});
