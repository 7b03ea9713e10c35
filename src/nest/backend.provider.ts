import { setTimeout as sleep } from 'node:timers/promises';
import type { FactoryProvider } from '@nestjs/common';
import { ModuleRef } from '@nestjs/core';
import { getConnectionToken } from '@nestjs/mongoose';
import type { Connection } from 'mongoose';
import { Backend } from '../backends/contract/backend.js';
import { MemoryBackend } from '../backends/memory/memory-backend.js';
import { MongoBackend } from '../backends/mongo/mongo-backend.js';
import { invalidOption, quote } from '../foundation/options.js';
import { checkModuleOptions, type DeemeModuleOptions, MODULE_OPTIONS_TOKEN } from './module-options.js';

/** `MongooseModule` gives up on its connection long before this. */
const CONNECTION_WAIT = 10 * 60_000;

/** Looked up on first use: the name may come from an asynchronous factory, so it cannot be injected. */
async function findConnection(moduleRef: ModuleRef, name: string | undefined): Promise<Connection> {
  for (const deadline = performance.now() + CONNECTION_WAIT; performance.now() < deadline;) {
    let connection: Partial<Connection> | null;
    try {
      connection = await moduleRef.get(getConnectionToken(name), { strict: false });
    } catch {
      break;
    }
    if (connection?.asPromise) return connection.asPromise();
    // A call from a constructor or a factory can come before Nest has made the connection.
    await sleep(20, undefined, { ref: false });
  }
  const which = name === undefined ? '' : ` named ${quote(name)}`;
  throw invalidOption(
    `backend: "mongo" found no Mongoose connection${which}. Import MongooseModule.forRoot(), or give "uri".`,
  );
}

export const backendProvider: FactoryProvider<Backend> = {
  provide: Backend,
  inject: [MODULE_OPTIONS_TOKEN, ModuleRef],
  useFactory(options: DeemeModuleOptions, moduleRef: ModuleRef): Backend {
    checkModuleOptions(options);
    const { backend = 'memory', uri, connectionName } = options;
    if (backend === 'memory') return new MemoryBackend();
    if (backend !== 'mongo') return backend;
    if (uri !== undefined) return new MongoBackend({ uri });
    return new MongoBackend({
      connection: { asPromise: () => findConnection(moduleRef, connectionName) } as Connection,
    });
  },
};
