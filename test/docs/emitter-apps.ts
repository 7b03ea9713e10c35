import { mkdirSync, writeFileSync } from 'node:fs';
import { afterEach } from '@jest/globals';
import { EventEmitter2, EventEmitterModule } from '@nestjs/event-emitter';
import { Test } from '@nestjs/testing';
import { DeemeModule, DeemeService } from '../../src/index.js';
import { blocksOf, read, ROOT } from './pages.js';

export const GUIDE = /^## From @nestjs\/event-emitter$[^]*?(?=^## )/m.exec(read('docs/migrating.md'))[0];

/** Imports a module's text, with 'nestjs-deeme' standing for src/. */
export function load(name, source) {
  const file = new URL(`.cache/migrating/${name}.ts`, ROOT);
  mkdirSync(new URL('.', file), { recursive: true });
  writeFileSync(file, source.replaceAll("'nestjs-deeme'", "'../../src/index.js'"));
  return import(`../../.cache/migrating/${name}.ts`);
}

/** What the guide's own example exports under `name`. */
export async function fromGuide(name) {
  const { code } = blocksOf(GUIDE, 'ts').find(({ code }) => new RegExp(`export \\w+ ${name}\\b`).test(code));
  return (await load(name, code))[name];
}

/** Boots Nest apps that are closed when their test ends. Nest has one logger, so `errors` fills until the next boot. */
export function useApps() {
  const open = [];
  afterEach(() => Promise.all(open.splice(0).map((app) => app.close())));

  async function boot(imports, providers = []) {
    const errors = [];
    const logger = { log() {}, warn() {}, error: (...parts) => errors.push(parts.join(' ')) };
    const app = await Test.createTestingModule({ imports, providers }).setLogger(logger).compile();
    await app.init();
    open.push(app);
    return { app, errors };
  }

  return {
    boot,
    async there(providers = [], options = {}) {
      const booted = await boot([EventEmitterModule.forRoot({ wildcard: true, ...options })], providers);
      return { ...booted, emitter: booted.app.get(EventEmitter2) };
    },
    async here(providers = [], options = {}) {
      const booted = await boot([DeemeModule.forRoot(options)], providers);
      return { ...booted, deeme: booted.app.get(DeemeService) };
    },
  };
}

/** A provider class with one method for each `[decorator, function]`, in that order. */
export function listener(...methods) {
  class Listener {}
  methods.forEach(([decorators, value], index) => {
    const descriptor = { value: (...args) => value(...args), writable: true, configurable: true };
    Object.defineProperty(Listener.prototype, `method${index}`, descriptor);
    for (const decorate of [decorators].flat()) decorate(Listener.prototype, `method${index}`, descriptor);
  });
  return Listener;
}
