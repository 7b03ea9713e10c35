import { ConfigurableModuleBuilder } from '@nestjs/common';
import { aBackend, type Backend } from '../backends/contract/backend.js';
import { DEEME_RULES, type DeemeOptions } from '../events/options.js';
import { aBoolean, aString, checkOptions, invalidOption, rule, type Rules } from '../foundation/options.js';

export interface DeemeModuleOptions extends Omit<DeemeOptions, 'backend'> {
  /** Default: 'memory'. Without a `uri`, 'mongo' uses the connection of `MongooseModule`. */
  backend?: 'memory' | 'mongo' | Backend;
  /** For 'mongo': a connection of its own. */
  uri?: string;
  /** For 'mongo': which of `MongooseModule`'s connections. */
  connectionName?: string;
  /** Starts the default name of every document collection. */
  namespace?: string;
  /** Takes every value in a filter literally, unless it is in `trusted(...)`. */
  sanitizeFilter?: boolean;
  /** Traces and metrics. Default: on if `@opentelemetry/api` is installed and an SDK is registered during the boot. */
  openTelemetry?: boolean;
}

const RULES: Rules<DeemeModuleOptions> = {
  ...DEEME_RULES,
  backend: rule(
    `"memory", "mongo" or ${aBackend.expected}`,
    (v) => v === 'memory' || v === 'mongo' || aBackend.accepts(v),
  ),
  uri: aString,
  connectionName: aString,
  namespace: aString,
  sanitizeFilter: aBoolean,
  openTelemetry: aBoolean,
};

export function checkModuleOptions(options: DeemeModuleOptions): void {
  if (options === undefined) throw invalidOption('The factory of DeemeModule.forRootAsync() must return its options.');
  checkOptions('DeemeModule', options, RULES);
  const [first, second] = (['uri', 'connectionName'] as const).filter((name) => options[name] !== undefined);
  if (second) throw invalidOption('Give DeemeModule "uri" or "connectionName", not both.');
  if (first && options.backend !== 'mongo') throw invalidOption(`Option "${first}" needs backend: "mongo".`);
}

export const { ConfigurableModuleClass, MODULE_OPTIONS_TOKEN } = new ConfigurableModuleBuilder<DeemeModuleOptions>({
  moduleName: 'Deeme',
})
  .setClassMethodName('forRoot')
  .setFactoryMethodName('createDeemeOptions')
  .build();
