import type { Backend } from '../../backends/contract/backend.js';

export interface ConformanceCase {
  readonly name: string;
  readonly needsTransactions?: boolean;
  /** `backend` is open and empty. Rejects if it breaks the contract. */
  run(backend: Backend): Promise<void>;
}
