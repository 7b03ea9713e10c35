import { expect } from '@jest/globals';
import { Deeme, DeemeWorker } from '../../src/index.js';

/** A logger that keeps its lines. */
export function recordingLogger() {
  const lines = [];
  return { lines, warn: (line) => lines.push(line), error: (line) => lines.push(line) };
}

/** Makes instances on one storage, as separate processes would, and closes them when the test ends. */
export function instancesOn(storage) {
  const common = () => ({ backend: storage.backend(), pollInterval: 50, logger: recordingLogger() });
  return {
    newDeeme: (options = {}) => storage.own(new Deeme({ app: 'zoo', ...common(), ...options })),
    newWorker: (options = {}) => storage.own(new DeemeWorker({ ...common(), ...options })),
  };
}

/** A listener that keeps the arguments of each call in `calls`. */
export function recorder() {
  const calls = [];
  return Object.assign((...args) => void calls.push(args), { calls });
}

export const range = (length) => Array.from({ length }, (_, index) => index);

export const withCode = (code, text = '') => ({ code, message: expect.stringContaining(text) });
