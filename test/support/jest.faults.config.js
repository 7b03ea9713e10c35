import base from '../../jest.config.js';

// The fault suite starts a replica set of its own.
export default {
  ...base,
  globalSetup: undefined,
  globalTeardown: undefined,
  globals: { FAULT_ROUNDS: 3 },
  testRegex: 'faults/.*\\.test\\.ts$',
};
