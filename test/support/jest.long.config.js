import base from '../../jest.config.js';
import { LONG_SUITES } from './long-suites.js';

export default { ...base, testRegex: LONG_SUITES, testPathIgnorePatterns: [] };
