import type { JobStore } from '../contract/job-store.js';
import { lacksIndex } from './storage-error.js';
import type { StoredFormat } from './stored-format.js';

type Method = (...args: unknown[]) => Promise<unknown>;

/** The same store, which builds its indexes again when the database was dropped under it, and repeats the call. */
export function withIndexRepair(store: JobStore, format: StoredFormat): JobStore {
  const repairing = (method: Method): Method => {
    return (...args) =>
      method(...args).catch(async (error: unknown) => {
        if (!lacksIndex(error) || format.use === 'read') throw error;
        await format.restore();
        return method(...args);
      });
  };
  const { add, withdraw, ...hinted } = store;
  const methods = Object.entries(hinted).map(([name, method]) => [name, repairing(method as Method)]);
  return { ...store, ...(Object.fromEntries(methods) as object) };
}
