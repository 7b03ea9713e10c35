import { isDeepStrictEqual } from 'node:util';
import type { FactoryProvider } from '@nestjs/common';
import { ModulesContainer } from '@nestjs/core';
import { Backend } from '../backends/contract/backend.js';
import { quote } from '../foundation/options.js';
import { HandlerRegistrar } from './handler-registrar.js';
import { type DeemeModuleOptions, MODULE_OPTIONS_TOKEN } from './module-options.js';
import { Root } from './root.js';

const rootsByApplication = new WeakMap<ModulesContainer, Root[]>();

/** Two backend objects do not tell whether their database is the same, and count as one. */
function storageOf({ options, backend }: Root): string {
  if (!backend.crossesProcesses) return 'memory';
  return options.backend === 'mongo' ? JSON.stringify([options.uri, options.connectionName]) : 'object';
}

/** Names only: a value may be a password. */
function differences(first: DeemeModuleOptions, second: DeemeModuleOptions): string {
  const names = Object.keys({ ...first, ...second }) as (keyof DeemeModuleOptions)[];
  const isSame = (name: keyof DeemeModuleOptions): boolean =>
    name === 'backend' ? first.backend === second.backend : isDeepStrictEqual(first[name], second[name]);
  return names
    .filter((name) => !isSame(name))
    .map(quote)
    .join(', ');
}

function reportRepeat(first: Root, second: Root, isShared: boolean): void {
  const fault = 'DeemeModule.forRoot() or forRootAsync() is imported more than once';
  const remedy = 'Keep one import, in the root module: its providers are global.';
  const differing = differences(first.options, second.options);
  if (!differing) return first.logger.warn(`${fault}. ${remedy}`);
  const outcome = isShared
    ? 'Events and jobs follow the options that were ready first, and the others are ignored.'
    : 'Each has its own storage, and a provider reaches only one of them.';
  first.logger.error(`${fault}, with different options: ${differing}. ${outcome} ${remedy}`);
}

/**
 * A repeated `forRoot` shares the first one's root, or each handler would run in both. One on other storage stays
 * apart, since sharing would hide its data. Neither waits for the other, whose options may depend on it.
 */
export const rootProvider: FactoryProvider<Root> = {
  provide: Root,
  inject: [MODULE_OPTIONS_TOKEN, Backend, HandlerRegistrar, ModulesContainer],
  useFactory(options: DeemeModuleOptions, backend: Backend, registrar: HandlerRegistrar, modules: ModulesContainer) {
    const root = new Root(options, backend, registrar);
    const earlier = rootsByApplication.get(modules) ?? [];
    const shared = earlier.find((each) => storageOf(each) === storageOf(root));
    const first = shared ?? earlier[0];
    if (first) reportRepeat(first, root, shared !== undefined);
    if (!shared) rootsByApplication.set(modules, [...earlier, root]);
    return shared ?? root;
  },
};
