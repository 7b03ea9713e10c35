export { backendConformance, type ConformanceOptions } from './conformance/backend-conformance.js';
export { TestBackend } from './test-backend.js';
export { testContext, testJob } from './test-doubles.js';
