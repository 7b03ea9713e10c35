import { Inject, Injectable } from '@nestjs/common';
import { DeemeError } from '../emitter/deeme-error.js';
import type { DeemeService } from './deeme.service.js';
import { type FoundMethod, HandlerExplorer } from './handler-explorer.js';
import type { Mark } from './handler-marks.js';

/** Subscribes what the explorer finds. An emit in an early init hook has that done before this module's own turn. */
@Injectable()
export class HandlerRegistrar {
  private readonly registrations: Promise<unknown>[] = [];
  private readonly found: FoundMethod[] = [];

  constructor(@Inject(HandlerExplorer) private readonly explorer: HandlerExplorer) {}

  /** Never throws: `registerAll` reports what went wrong. */
  registerFound(deeme: DeemeService, isComplete = false): void {
    for (const method of this.explorer.explore(isComplete)) {
      this.found.push(method);
      for (const mark of method.marks) {
        const registration = this.register(deeme, method, mark).catch((error: unknown) => {
          throw this.explained(error, method);
        });
        registration.catch(() => undefined);
        this.registrations.push(registration);
      }
    }
  }

  async registerAll(deeme: DeemeService): Promise<void> {
    this.registerFound(deeme, true);
    const failed = (await Promise.allSettled(this.registrations)).find((result) => result.status === 'rejected');
    if (failed) throw failed.reason;
  }

  /** The usual advice, to rename one of the two, cannot be followed when both are the same line of code. */
  private explained(error: unknown, { prototype, name }: FoundMethod): unknown {
    if (!(error instanceof DeemeError) || error.code !== 'NAME_CLASH') return error;
    const copies = this.found.filter((each) => each.prototype === prototype && each.name === name);
    if (copies.length < 2) return error;
    return new DeemeError(
      'NAME_CLASH',
      `${name} would be a handler ${copies.length} times, because ${prototype.constructor.name} is provided by ` +
        `${copies.map((each) => each.moduleName).join(' and by ')}. List the class in one module only, export it from ` +
        'there, and import that module where it is needed. For a second token, use "useExisting".',
    );
  }

  private async register(
    { hub, worker }: DeemeService,
    { name, marks, owner: self, isReady, caller }: FoundMethod,
    mark: Mark,
  ): Promise<void> {
    const { logger } = hub.engine.runtime.reporter;
    if (mark.kind === 'job') return worker.work(mark.queue, caller(0, logger), mark.options);
    const fn = caller(mark.options?.context ? 1 : 0, logger);
    if (mark.kind === 'handler') return hub.binder.define({ name: mark.name, fn, self, isReady }, mark.options);
    const { selector, options } = mark;
    const siblings = marks.flatMap((other) =>
      other !== mark && other.kind === 'event' && other.options?.name === options?.name ? [other.selector] : [],
    );
    return hub.subscriber.listen({ selector, fn, self, once: false, options, decorated: { name, siblings, isReady } })
      .stored;
  }
}
