import { LONG_SUITES } from './test/support/long-suites.js';

export default {
  rootDir: import.meta.dirname,
  roots: ['<rootDir>/test', '<rootDir>/src'],
  testRegex: '\\.test\\.ts$',
  testPathIgnorePatterns: [
    '\\.(browser|package)\\.test\\.ts$',
    '/test/faults/faults\\.mongo\\.test\\.ts$',
    ...LONG_SUITES,
  ],
  globals: { KINDS: process.env.KINDS?.split(',') ?? ['memory', 'replica set'] },
  extensionsToTreatAsEsm: ['.ts'],
  transform: {
    '\\.ts$': [
      'ts-jest',
      { useESM: true, tsconfig: { module: 'esnext', moduleResolution: 'bundler', esModuleInterop: true } },
    ],
  },
  moduleNameMapper: { '^(\\.{1,2}/.*)\\.js$': '$1' },
  globalSetup: '<rootDir>/test/support/start-servers.js',
  globalTeardown: '<rootDir>/test/support/stop-servers.js',
  testTimeout: 60_000,
  // A server has one fail point.
  maxWorkers: 1,
  // A process keeps each test file's modules and async hooks, and slows down with them. This has it replaced.
  workerIdleMemoryLimit: '500MB',
};
