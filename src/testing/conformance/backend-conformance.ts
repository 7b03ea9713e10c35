import type { Backend } from '../../backends/contract/backend.js';
import { claimCases } from './claim-cases.js';
import { documentCases } from './document-cases.js';
import { jobCases } from './job-cases.js';
import { registryCases } from './registry-cases.js';
import { reservationCases } from './reservation-cases.js';

export interface ConformanceOptions {
  /** The `test` or `it` of any runner. Allow a case 30 s: some wait for real leases. */
  test: (name: string, run: () => Promise<void>) => unknown;
  /** Called for each case. The backend's storage must be empty. */
  backend: () => Backend | Promise<Backend>;
  /** False for a backend that refuses transactions. Default: true. */
  transactions?: boolean;
}

/** Registers one test for each promise of the storage contract. */
export function backendConformance({ test, backend: create, transactions = true }: ConformanceOptions): void {
  const cases = [...jobCases, ...claimCases, ...reservationCases, ...registryCases, ...documentCases];
  for (const { name, needsTransactions, run } of cases) {
    if (needsTransactions && !transactions) continue;
    test(name, async () => {
      const backend = await create();
      await backend.open();
      try {
        await run(backend);
      } finally {
        await backend.close();
      }
    });
  }
}
