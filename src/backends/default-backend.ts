import type { Backend } from './contract/backend.js';
import { MemoryBackend } from './memory/memory-backend.js';

/** For an instance that is given none. */
export function defaultBackend(): Backend {
  return new MemoryBackend();
}
