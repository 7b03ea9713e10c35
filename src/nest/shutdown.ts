import type { ModulesContainer } from '@nestjs/core';
import { MongoBackend } from '../backends/mongo/mongo-backend.js';
import type { Meerkat } from '../documents/meerkat.js';
import type { Engine } from '../jobs/engine.js';
import type { Caller } from '../jobs/handler-frames.js';
import type { DeemeService } from './deeme.service.js';
import type { DeemeModuleOptions } from './module-options.js';

/** The function of Nest's that awaits each `onModuleDestroy`. */
const DESTROY_HOOK_FRAME = 'callModuleDestroyHook';

/** How long a request to the database may be silent once `shutdownTimeout` has passed. */
const OVERDUE_SILENCE = 1000;

/**
 * The steps of `app.close()`, all under one deadline:
 *
 *     onModuleDestroy, first            begin        nothing is claimed unless a hook waits for it
 *     onModuleDestroy, ours             finishWork   running handlers end
 *     beforeApplicationShutdown, first  stopWorking  only waits for an event are still served
 *     (Nest closes the HTTP server, and waits for open requests)
 *     onApplicationShutdown, first      leave        nothing is heard from other processes
 *     onApplicationShutdown, ours       close        emits, adds and documents stop working
 *     onApplicationShutdown, Mongoose's
 */
export class Shutdown {
  /** The handlers that are awaiting `app.close()`, which therefore cannot wait for them. */
  private readonly closers: Caller[] = [];
  private readonly mayShareConnection: boolean;

  constructor(
    private readonly deeme: DeemeService,
    private readonly meerkats: ReadonlySet<Meerkat>,
    { backend, uri }: DeemeModuleOptions,
    modules: ModulesContainer,
  ) {
    const isMongo = backend instanceof MongoBackend || (backend === 'mongo' && uri === undefined);
    const owners = isMongo ? [...modules.values()].filter(({ name }) => name === 'MongooseCoreModule') : [];
    // Global modules stop in the reverse of their import order, but the connection must outlast our last write.
    for (const owner of owners) owner.distance = Infinity;
    this.mayShareConnection = owners.length > 0;
  }

  /** It does not wait for running handlers: the application's own hooks may be what ends them. */
  async begin(): Promise<void> {
    this.engine.beginTeardown(DESTROY_HOOK_FRAME);
    // Nest waits for open requests, and they may be waiting for a database that is away.
    this.engine.runtime.overdue.signal.addEventListener('abort', () => this.mongo?.hurry(OVERDUE_SILENCE));
    const caller = await this.engine.frames.caller();
    if (caller.run || caller.isInline) this.closers.push(caller);
  }

  finishWork(): Promise<void> {
    return this.engine.finishWork(this.closers);
  }

  stopWorking(): Promise<void> {
    this.engine.stopClaiming();
    return this.finishWork();
  }

  leave(): Promise<void> {
    return this.deeme.hub.leave();
  }

  /** For a handler, it ends in the background, once that handler has. */
  async close(): Promise<void> {
    if (this.closers.length === 0) return this.closeAll();
    if (this.mayShareConnection) await this.engine.settleAhead(this.closers);
    this.closeAll().catch((error: Error) => this.engine.runtime.reporter.log(error));
  }

  private async closeAll(): Promise<void> {
    try {
      await this.deeme.close();
    } finally {
      await Promise.all([...this.meerkats].map((meerkat) => meerkat.closeBy(this.engine.deadline)));
      this.mongo?.hurry();
    }
  }

  private get mongo(): MongoBackend | undefined {
    const { backend } = this.engine.runtime;
    return backend instanceof MongoBackend ? backend : undefined;
  }

  private get engine(): Engine {
    return this.deeme.hub.engine;
  }
}
