import type { SubscriptionRecord } from '../backends/contract/subscription-store.js';
import { LONGEST_TIMER, toMilliseconds } from '../foundation/duration.js';
import { inEmptyContext } from '../foundation/empty-context.js';
import { quote } from '../foundation/options.js';
import type { Runtime } from '../jobs/runtime.js';
import { subscriptionId } from './identity.js';
import type { DeemeOptions } from './options.js';
import { markerOf } from './subscription-records.js';

export function dormantAfterOf({ options }: Runtime): number {
  return toMilliseconds((options as DeemeOptions).dormantAfter ?? '10m');
}

function markerIdOf(queue: string): string {
  return subscriptionId('code', queue);
}

/** Keeps saying which named handlers and portable functions this process can run, in one marker for each queue. */
export class CodeMarkers {
  private readonly markers = new Map<string, SubscriptionRecord>();
  private timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly runtime: Runtime,
    private readonly app: string,
  ) {}

  /** Never rejects: a marker that is missing is written at the next renewal. */
  async add(name: string, queue: string): Promise<void> {
    const { backend, ids, defaults } = this.runtime;
    const marker = markerOf(markerIdOf(queue), { app: this.app, name, queue, generation: ids.next() }, backend.now());
    const interval = Math.min(Math.min(dormantAfterOf(this.runtime), defaults.lease) / 3, LONGEST_TIMER);
    this.markers.set(marker.id, marker);
    this.timer ??= inEmptyContext(() => setInterval(() => void this.renew(), interval).unref());
    await backend.subscriptions.put(marker, 'refresh').catch(() => undefined);
  }

  private async renew(): Promise<void> {
    const { backend, use, reporter } = this.runtime;
    if (use.isClosed) return clearInterval(this.timer);
    try {
      const stored = await backend.subscriptions.touch([...this.markers.keys()]);
      for (const marker of this.markers.values()) {
        if (!stored.includes(marker.id)) await backend.subscriptions.put({ ...marker, seenAt: backend.now() }, 'keep');
      }
    } catch (error) {
      if (!use.isClosed) reporter.trouble('renew subscriptions', error);
    }
  }
}

/** Finds the bindings whose code no process has had for `dormantAfter`, as after a misspelt or deleted handler. */
export class DormantBindings {
  private readonly dormantAfter: number;
  /** By queue: when to look again. */
  private readonly quietUntil = new Map<string, number>();

  constructor(private readonly runtime: Runtime) {
    this.dormantAfter = dormantAfterOf(runtime);
  }

  /** Resolves to the queues of the dormant bindings among `records`. */
  async among(records: readonly SubscriptionRecord[]): Promise<Set<string>> {
    const queues = new Set(records.filter((record) => this.isOldBinding(record)).map(({ queue }) => queue));
    if (queues.size === 0) return queues;
    const { backend } = this.runtime;
    for (const { queue, seenAt } of await backend.subscriptions.list({ ids: [...queues].map(markerIdOf) })) {
      if (backend.now() - seenAt <= this.dormantAfter) queues.delete(queue);
    }
    return queues;
  }

  /** For a binding that an emit queues for. It looks in the background, and seldom. */
  warnIfDormant(record: SubscriptionRecord): void {
    const { queue, name, app, target } = record;
    if (performance.now() < (this.quietUntil.get(queue) ?? 0) || !this.isOldBinding(record)) return;
    this.quietUntil.set(queue, performance.now() + this.dormantAfter);
    const warn = (dormant: Set<string>): void => {
      if (dormant.size === 0) return;
      this.quietUntil.set(queue, Infinity);
      this.runtime.reporter.logger.warn(
        target.kind === 'portable'
          ? `A portable function of app ${quote(app)} is dormant: no running process has its "portableSecret". ` +
              'It still collects events. Start such a process, or unsubscribe it.'
          : `The bindings of handler ${quote(name)} of app ${quote(app)} are dormant: no running process defines it. ` +
              'They still collect events. Check its spelling, start its app, or unsubscribe them.',
      );
    };
    void this.runtime.calls.track(this.among([record]).then(warn)).catch(() => this.quietUntil.delete(queue));
  }

  /** A binding's `seenAt` is when it was made. */
  private isOldBinding({ target, seenAt }: SubscriptionRecord): boolean {
    return target.kind !== 'listener' && this.runtime.backend.now() - seenAt > this.dormantAfter;
  }
}
