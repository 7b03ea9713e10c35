import { Logger } from '@nestjs/common';
import { applyTelemetryOption } from '../admin/telemetry/open-telemetry.js';
import type { Backend } from '../backends/contract/backend.js';
import { Meerkat } from '../documents/meerkat.js';
import { Deeme } from '../events/deeme.js';
import { Hub } from '../events/hub.js';
import { type DeemeLogger, guarded } from '../foundation/logger.js';
import { DeemeService } from './deeme.service.js';
import type { HandlerRegistrar } from './handler-registrar.js';
import type { DeemeModuleOptions } from './module-options.js';
import type { Shutdown } from './shutdown.js';

/** A mock may have the class's prototype, or answer to every name. */
function isRealDeeme(service: unknown): service is DeemeService {
  return service instanceof Deeme && service.hub instanceof Hub;
}

/** An automock has the prototype's methods, and none of the fields. */
export function isRealMeerkat(meerkat: unknown): meerkat is Meerkat {
  return meerkat instanceof Meerkat && Object.hasOwn(meerkat, 'storage');
}

/** What one `forRoot` makes, and a repeated one shares. A test may replace any public provider, but not this. */
export class Root {
  readonly logger: DeemeLogger;
  /** All that are to be started and closed. */
  readonly meerkats = new Set<Meerkat>();
  shutdown: Shutdown | undefined;
  private readonly meerkatsByOptions = new Map<string, Meerkat>();
  private own: DeemeService | undefined;

  constructor(
    readonly options: DeemeModuleOptions,
    readonly backend: Backend,
    readonly registrar: HandlerRegistrar,
  ) {
    this.logger = guarded(options.logger ?? new Logger('Deeme'));
  }

  service(): DeemeService {
    return (this.own ??= this.makeService());
  }

  /** What the other providers work through: `provided`, unless that is a mock. */
  behind(provided: unknown): DeemeService {
    if (isRealDeeme(provided)) return provided;
    const deeme = this.service();
    // A test that mocks the service expects no handler to subscribe or to claim.
    deeme.hub.startUp.discover = undefined;
    return deeme;
  }

  /** These options decide where documents are and what a filter means, so each `forRoot` keeps its own. */
  meerkat({ namespace, sanitizeFilter = false }: DeemeModuleOptions, provided: unknown): Meerkat {
    const key = JSON.stringify([namespace, sanitizeFilter]);
    const meerkat =
      this.meerkatsByOptions.get(key) ??
      new Meerkat({ backend: this.backend, namespace, sanitizeFilter, events: this.behind(provided) });
    this.meerkatsByOptions.set(key, meerkat);
    this.meerkats.add(meerkat);
    return meerkat;
  }

  private makeService(): DeemeService {
    const { uri, connectionName, namespace, sanitizeFilter, openTelemetry, ...rest } = this.options;
    const deeme = new DeemeService({ ...rest, logger: rest.logger ?? new Logger('Deeme'), backend: this.backend });
    applyTelemetryOption(deeme, openTelemetry);
    deeme.hub.engine.beginBoot();
    deeme.hub.startUp.discover = (): void => this.registrar.registerFound(deeme);
    return deeme;
  }
}
