import base from '../../jest.config.js';

export default { ...base, testRegex: '\\.package\\.test\\.ts$', testPathIgnorePatterns: [] };
