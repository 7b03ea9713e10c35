import { documentScenarios } from './documents.js';
import { emitScenarios } from './emits.js';
import { footprintScenarios } from './footprint.js';
import { growthScenarios } from './growth.js';
import { jobScenarios } from './jobs.js';

/** A contender sets up from the servers' addresses, and returns a function that measures one round and checks its work. */
export const scenarios = {
  ...jobScenarios,
  ...emitScenarios,
  ...documentScenarios,
  ...growthScenarios,
  ...footprintScenarios,
};
