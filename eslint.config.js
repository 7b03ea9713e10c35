import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import globals from 'globals';
import tseslint from 'typescript-eslint';

/** What each folder of src/ may import, beside itself. */
const LAYERS = {
  emitter: [],
  foundation: ['emitter'],
  backends: ['foundation', 'emitter'],
  jobs: ['backends', 'foundation', 'emitter'],
  events: ['jobs', 'backends', 'foundation', 'emitter'],
  documents: ['backends', 'foundation', 'emitter'],
  admin: ['events', 'jobs', 'backends', 'foundation', 'emitter'],
  nest: ['admin', 'events', 'jobs', 'documents', 'backends', 'foundation', 'emitter'],
  testing: ['nest', 'admin', 'events', 'jobs', 'documents', 'backends', 'foundation', 'emitter'],
};
const WITHOUT_NEST = ['emitter', 'foundation', 'backends', 'jobs', 'events', 'admin'];
const CONTRACT_ONLY = ['jobs', 'events', 'documents', 'admin'];

function importRule(layer, allowed) {
  const barred = Object.keys(LAYERS).filter((other) => other !== layer && !allowed.includes(other));
  const patterns = [
    {
      regex: `^(\\.\\./)+(${[...barred.map((name) => `${name}/`), 'index\\.js'].join('|')})`,
      message: `${layer}/ may import only: ${allowed.join(', ') || 'itself'}.`,
    },
  ];
  if (WITHOUT_NEST.includes(layer)) patterns.push({ regex: '^@nestjs/', message: `${layer}/ runs without Nest.` });
  if (CONTRACT_ONLY.includes(layer)) {
    patterns.push({ regex: 'backends/(memory|mongo)/', message: 'The core sees only the storage contract.' });
  }
  // The command line is a program of its own, and so builds its backend.
  const ignores = ['src/admin/cli/{run,terminal}.ts'];
  return { files: [`src/${layer}/**`], ignores, rules: { 'no-restricted-imports': ['error', { patterns }] } };
}

export default defineConfig(
  { ignores: ['**/dist/', '.cache/', 'coverage/'] },
  js.configs.recommended,
  tseslint.configs.recommended,
  {
    languageOptions: { globals: globals.node },
    rules: { '@typescript-eslint/no-unused-vars': ['error', { argsIgnorePattern: '^_', ignoreRestSiblings: true }] },
  },
  {
    files: ['src/**/*.ts'],
    languageOptions: { parserOptions: { project: './tsconfig.build.json' } },
    rules: {
      '@typescript-eslint/explicit-module-boundary-types': 'error',
      '@typescript-eslint/no-floating-promises': 'error',
      '@typescript-eslint/no-misused-promises': 'error',
    },
  },
  {
    files: ['src/nest/dashboard/assets/*.js', 'test/**/*.browser.test.ts'],
    languageOptions: { globals: globals.browser },
  },
  Object.entries(LAYERS).map(([layer, allowed]) => importRule(layer, allowed)),
);
