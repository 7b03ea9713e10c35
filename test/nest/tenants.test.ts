import { expect, test } from '@jest/globals';
import { usePrograms } from '../support/programs.js';

const start = usePrograms();

test('with nestjs-cls, a tenant reaches queued handlers by an interceptor, and only so', async () => {
  const program = start(new URL('./tenants-program.ts', import.meta.url));
  const tenants = ['a', 'b', 'c', 'd'];
  const twice = tenants.flatMap((tenant) => [tenant, tenant]);
  expect(await program.call('request', tenants, false)).toEqual(twice.map((tenant) => [tenant, undefined]));
  expect(await program.call('request', tenants, true)).toEqual(twice.map((tenant) => [tenant, tenant]));
});
