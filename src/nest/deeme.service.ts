import { Inject, Logger } from '@nestjs/common';
import { ModulesContainer } from '@nestjs/core';
import { Deeme } from '../events/deeme.js';
import type { DeemeEvents } from '../events/event-types.js';
import type { DeemeJobs } from '../jobs/job-types.js';
import { MODULE_OPTIONS_TOKEN } from './module-options.js';
import { strayProviders } from './stray-providers.js';

/** The application's `Deeme`. `DeemeModule` starts and closes it. */
export class DeemeService<Events = DeemeEvents, Jobs = DeemeJobs> extends Deeme<Events, Jobs> {}

const INJECTED = 'deeme:modules';

// Set only when Nest itself constructs the class. In an application without `forRoot`, nothing else could report that.
Object.defineProperty(DeemeService.prototype, INJECTED, {
  set(modules: ModulesContainer) {
    if ([...modules.values()].some(({ providers }) => providers.has(MODULE_OPTIONS_TOKEN))) return;
    for (const message of strayProviders(modules, [DeemeService])) new Logger('Deeme').error(message);
  },
});
Inject(ModulesContainer)(DeemeService.prototype, INJECTED);
