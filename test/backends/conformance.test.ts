import { expect, test } from '@jest/globals';
import { MemoryBackend } from '../../src/index.js';
import { backendConformance } from '../../src/testing/index.js';
import { describeBackends } from '../support/backends.js';

describeBackends('the storage contract', (storage) => {
  backendConformance({ test, backend: storage.backend, transactions: storage.hasTransactions });
});

test('the suite fails a backend that settles without a token', async () => {
  const careless = () => {
    const backend = new MemoryBackend();
    backend.jobs.settle = async (settlements) => settlements.map(() => true);
    return backend;
  };
  const cases = new Map();
  backendConformance({ test: (name, run) => cases.set(name, run), backend: careless });
  await expect(cases.get('leases: after a lapse the old token can write nothing')()).rejects.toThrow('deep-equal');
});
