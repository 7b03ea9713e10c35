import { Inject, Injectable } from '@nestjs/common';
import type { DeemeService } from './deeme.service.js';
import { type FoundMethod, HandlerExplorer } from './handler-explorer.js';
import type { Mark } from './handler-marks.js';

/** Subscribes what the explorer finds. An emit in an early init hook has that done before this module's own turn. */
@Injectable()
export class HandlerRegistrar {
  private readonly registrations: Promise<unknown>[] = [];

  constructor(@Inject(HandlerExplorer) private readonly explorer: HandlerExplorer) {}

  /** Never throws: `registerAll` reports what went wrong. */
  registerFound(deeme: DeemeService, isComplete = false): void {
    for (const method of this.explorer.explore(isComplete)) {
      for (const mark of method.marks) {
        const registration = this.register(deeme, method, mark);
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

  private async register(
    { hub, worker }: DeemeService,
    { name, marks, owner: self, isReady, caller }: FoundMethod,
    mark: Mark,
  ): Promise<void> {
    if (mark.kind === 'job') return worker.work(mark.queue, caller(0), mark.options);
    const fn = caller(mark.options?.context ? 1 : 0);
    if (mark.kind === 'handler') return hub.binder.define({ name: mark.name, fn, self, isReady }, mark.options);
    const { selector, options } = mark;
    const siblings = marks.flatMap((other) =>
      other !== mark && other.kind === 'event' && other.options?.name === options?.name ? [other.selector] : [],
    );
    return hub.subscriber.listen({ selector, fn, self, once: false, options, decorated: { name, siblings, isReady } })
      .stored;
  }
}
