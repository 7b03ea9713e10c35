import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import base from '../../jest.config.js';

const folder = join(base.rootDir, 'test');
const runsOnEachBackend = (file) => readFileSync(file, 'utf8').includes('describeBackends(');

// The tests whose titles name a standalone server, long ones too.
export default {
  ...base,
  globals: { KINDS: ['standalone'] },
  testNamePattern: '\\(standalone\\)',
  testRegex: undefined,
  testMatch: readdirSync(folder, { recursive: true })
    .filter((name) => /(?<!\.browser|\.package)\.test\.ts$/.test(name))
    .map((name) => join(folder, name))
    .filter(runsOnEachBackend),
  testPathIgnorePatterns: [],
};
