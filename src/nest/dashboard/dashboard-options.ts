import type { FactoryProvider, ModuleMetadata } from '@nestjs/common';
import type { Undeclared } from '../../emitter/event-map.js';
import { aFunction, checkOptions, invalidOption, isRecord, rule, type Rules } from '../../foundation/options.js';

export interface DashboardAccess {
  /** Asked on every request, with Express's or Fastify's own. Only `true` lets it in. */
  authorize(request: Undeclared): boolean | Promise<boolean>;
  /** Makes a refusal a 401 with this `WWW-Authenticate`, such as 'Basic realm="ops"', so that a browser asks. */
  challenge?: string;
}

export interface DashboardOptions extends DashboardAccess {
  /** Below the global prefix. Default: 'deeme'. */
  path?: string;
}

export interface DashboardAsyncOptions
  extends
    Pick<DashboardOptions, 'path'>,
    Pick<ModuleMetadata, 'imports'>,
    Pick<FactoryProvider<DashboardAccess>, 'inject' | 'useFactory'> {}

const SEGMENTS = /^\/?[\w~-][\w.~-]*(\/[\w~-][\w.~-]*)*\/?$/;

const anArray = rule('an array', Array.isArray);
const aPath = rule(
  'a path such as "ops/deeme", with no parameters or wildcards',
  (value) => typeof value === 'string' && SEGMENTS.test(value),
);

const ACCESS_RULES: Rules<DashboardAccess> = {
  authorize: aFunction,
  challenge: rule('one line of ASCII', (value) => typeof value === 'string' && /^[ -~]+$/.test(value)),
};
const ASYNC_RULES: Rules<DashboardAsyncOptions> = {
  path: aPath,
  imports: anArray,
  inject: anArray,
  useFactory: aFunction,
};

function requireFunction(options: unknown, name: string, message: string): void {
  if (!isRecord(options) || typeof options[name] !== 'function') throw invalidOption(message);
}

const NO_AUTHORIZE =
  'DeemeDashboardModule needs "authorize(request)", because it shows payloads and deletes jobs. ' +
  'Return true from it for the requests of operators.';

export function checkDashboardOptions(options: DashboardOptions): void {
  checkOptions('DeemeDashboardModule.forRoot()', options, { ...ACCESS_RULES, path: aPath });
  requireFunction(options, 'authorize', NO_AUTHORIZE);
}

export function checkAsyncOptions(options: DashboardAsyncOptions): void {
  checkOptions('DeemeDashboardModule.forRootAsync()', options, ASYNC_RULES);
  requireFunction(options, 'useFactory', 'DeemeDashboardModule.forRootAsync() needs "useFactory".');
}

export function checkAccess(access: DashboardAccess): void {
  checkOptions('the factory of DeemeDashboardModule', access, ACCESS_RULES);
  requireFunction(access, 'authorize', NO_AUTHORIZE);
}
