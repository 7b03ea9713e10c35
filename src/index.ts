export { DeemeError } from './emitter/deeme-error.js';
export { MemoryBackend } from './backends/memory/memory-backend.js';
export { MongoBackend } from './backends/mongo/mongo-backend.js';
