import base from '../../jest.config.js';

// The fault suite starts a replica set of its own. FAULT_ROUNDS (3) and FAULT_SEED (random) steer it.
export default {
  ...base,
  globalSetup: '<rootDir>/test/faults/rig/compile-programs.js',
  globalTeardown: undefined,
  testRegex: '/test/faults/.*\\.test\\.ts$',
  testPathIgnorePatterns: [],
};
