import { runInThisContext } from 'node:vm';
import { jest } from '@jest/globals';
import { ExpressAdapter } from '@nestjs/platform-express';

// This CommonJS package requires an ES module, which Node can and Jest on Node 20 cannot. So Node loads it, unchanged.
const requireByNode = runInThisContext('process')
  .getBuiltinModule('node:module')
  .createRequire(import.meta.url);
jest.unstable_mockModule('@fastify/middie', () => ({ default: requireByNode('@fastify/middie') }));
const { FastifyAdapter } = await import('@nestjs/platform-fastify');

/** Takes a closing slash as Express does, so that one suite fits both. */
class LenientFastifyAdapter extends FastifyAdapter {
  constructor() {
    super({ routerOptions: { ignoreTrailingSlash: true } });
  }
}

export const ADAPTERS = { Express: ExpressAdapter, Fastify: LenientFastifyAdapter };
