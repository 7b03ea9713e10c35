import memory from '../support/jest.memory.config.js';

// Kept out of `npm test`, which must pass on a machine with no browser.
export default { ...memory, testRegex: '\\.browser\\.test\\.ts$', testPathIgnorePatterns: [] };
