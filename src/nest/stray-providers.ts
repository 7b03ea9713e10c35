import type { ModulesContainer } from '@nestjs/core';
import { MODULE_OPTIONS_TOKEN } from './module-options.js';

/** One message for each module that has Nest construct one of `classes`. In ours, that is a test's override. */
export function strayProviders(modules: ModulesContainer, classes: readonly unknown[]): string[] {
  return [...modules.values()].flatMap((module) =>
    [...module.providers.values()].flatMap(({ metatype }) =>
      metatype && !module.providers.has(MODULE_OPTIONS_TOKEN) && classes.includes(metatype)
        ? `${module.name} lists ${metatype.name} in its "providers". That makes a separate one, in memory, whose ` +
          `events and jobs reach no decorated handler. Remove it from "providers" and "exports": ` +
          `DeemeModule.forRoot(), imported once, provides it to every module.`
        : [],
    ),
  );
}
