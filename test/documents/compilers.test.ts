import { fileURLToPath } from 'node:url';
import { expect, test } from '@jest/globals';
import { usePrograms } from '../support/programs.js';

const start = usePrograms();

test.each([
  ['define', true, 'Pacific/Kiritimati', -840],
  ['assign', false, 'America/Los_Angeles', 420],
])('models work under esbuild, with class fields by %s, in any time zone', async (name, definesFields, TZ, offset) => {
  const TSX_TSCONFIG_PATH = fileURLToPath(new URL(`programs/tsconfig.${name}.json`, import.meta.url));
  const program = start(new URL('programs/portable-models.ts', import.meta.url), { env: { TSX_TSCONFIG_PATH, TZ } });
  expect(await program.call('exercise')).toEqual({
    hasMetadata: false,
    definesFields,
    offset,
    facts: ['2025-04-03T12:00:00.000Z', Date.UTC(2025, 3, 3) / 1000, 1, 'cold', false, 1],
  });
});
