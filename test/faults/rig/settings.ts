import { randomInt } from 'node:crypto';

function wholeNumber(name, least, fallback) {
  const text = process.env[name];
  if (!text) return fallback;
  if (/^\d+$/.test(text) && Number(text) >= least) return Number(text);
  throw new Error(`${name} must be a whole number of at least ${least}, but is "${text}".`);
}

export const ROUNDS = wholeNumber('FAULT_ROUNDS', 1, 3);

/** It repeats a run's choices. The timing of its processes is the machine's. */
export const SEED = wholeNumber('FAULT_SEED', 0, randomInt(1_000_000));

export const LEASE = 3000;
