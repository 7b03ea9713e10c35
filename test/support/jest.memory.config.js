import base from '../../jest.config.js';

// Files named *.mongo.test.ts need a server. The others run on every backend that is up: here, Memory alone.
export default {
  ...base,
  globalSetup: undefined,
  globalTeardown: undefined,
  globals: { MEMORY_ONLY: true },
  testPathIgnorePatterns: ['\\.(browser|package)\\.test\\.ts$', '\\.mongo\\.test\\.ts$'],
};
