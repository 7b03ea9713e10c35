import { execFile } from 'node:child_process';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { expect, test } from '@jest/globals';
import ts from 'typescript';

// nestjs-cls requires Nest's ES modules from CommonJS. Jest refuses that and tsx loads them twice, so plain Node runs it.
test('with nestjs-cls, a tenant reaches queued handlers by an interceptor, and only so', async () => {
  const source = readFileSync(new URL('tenants-program.ts', import.meta.url), 'utf8');
  // Inside the package, so that 'nestjs-deeme' resolves to its build.
  const built = new URL('../../.cache/tenants-program.mjs', import.meta.url);
  mkdirSync(new URL('.', built), { recursive: true });
  writeFileSync(built, ts.transpile(source, { experimentalDecorators: true, target: 'es2023', module: 'esnext' }));
  const tenants = ['a', 'b', 'c', 'd'];
  const { stdout } = await promisify(execFile)(process.execPath, [fileURLToPath(built), ...tenants]);
  const twice = tenants.flatMap((tenant) => [tenant, tenant]);
  expect(JSON.parse(stdout)).toEqual([twice.map((tenant) => [tenant, null]), twice.map((tenant) => [tenant, tenant])]);
});
