// Every export is a lasting promise. test/package/exports.test.ts lists them.

export { DeemeError } from './emitter/deeme-error.js';
export { EventEmitter } from './emitter/event-emitter.js';
export type { EventPromise, Future } from './emitter/future.js';
export { type ClassWithEvents, WithEvents } from './emitter/with-events.js';

export type { Duration } from './foundation/duration.js';
export type { DeemeLogger } from './foundation/logger.js';

export { Backend } from './backends/contract/backend.js';
export type { JobState } from './backends/contract/job-store.js';
export { MemoryBackend } from './backends/memory/memory-backend.js';
export { MongoBackend } from './backends/mongo/mongo-backend.js';
export type { MongoBackendOptions } from './backends/mongo/mongo-link.js';

export type { Backoff } from './jobs/backoff.js';
export { DeemeWorker, type WorkOptions } from './jobs/deeme-worker.js';
export type { HandlerCall, Interceptor } from './jobs/interceptors.js';
export type { DeemeJobs } from './jobs/job-types.js';
export { Job } from './jobs/job.js';
export type { AddOptions, QueueOptions, WorkerOptions } from './jobs/options.js';
export { PermanentError } from './jobs/permanent-error.js';
export { type Portable, portable } from './jobs/portable.js';

export { Deeme } from './events/deeme.js';
export { type DeemeEvents, EventContext, type Subscription } from './events/event-types.js';
export type { BindOptions, DeemeOptions, EmitOptions, HandlerOptions, SubscribeOptions } from './events/options.js';

export * from './documents/index.js';

export * from './admin/index.js';

export { DeemeModule, type DeemeModuleAsyncOptions } from './nest/deeme.module.js';
export { DeemeService } from './nest/deeme.service.js';
export * from './nest/documents/index.js';
export { Handler } from './nest/handler.decorator.js';
export type { DeemeModuleOptions } from './nest/module-options.js';
export { OnEvent } from './nest/on-event.decorator.js';
export { OnJob } from './nest/on-job.decorator.js';
