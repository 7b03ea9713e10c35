import type { Backend } from '../backends/contract/backend.js';
import type { SubscriptionRecord } from '../backends/contract/subscription-store.js';
import { DeemeError } from '../emitter/deeme-error.js';
import type { Presence } from '../events/presence.js';
import { deleteSubscription, hasExpired, isMarker, queuesOf } from '../events/subscription-records.js';
import { groupBy } from '../foundation/group-by.js';
import { quote } from '../foundation/options.js';
import type { BindingListOptions, SubscriptionListOptions } from './admin-options.js';
import type { BindingInfo, Page, QueueInfo, SubscriptionInfo } from './admin-types.js';
import { combined } from './queue-survey.js';

const EVENTS_IN_A_SUMMARY = 5;

function isBinding({ target }: SubscriptionRecord): boolean {
  return target.kind !== 'listener';
}

/** Lists and removes the subscriptions of all apps. The backend must be open. */
export class SubscriptionDesk {
  constructor(
    private readonly backend: Backend,
    private readonly presence: Presence,
  ) {}

  async list(queues: readonly QueueInfo[], { app, dormant }: SubscriptionListOptions): Promise<SubscriptionInfo[]> {
    const records = (await this.backend.subscriptions.list({ app })).filter((record) => !isMarker(record));
    const dormantQueues = await this.presence.bindings.among(records);
    const now = this.backend.now();
    const current = records.filter((record) => record.delivery !== 'broadcast' || !hasExpired(record, now));
    const groups = groupBy(current, (record) => (isBinding(record) ? `${record.queue}\n${record.app}` : record.id));
    const byName = new Map(queues.map((queue) => [queue.name, queue]));
    return [...groups.values()]
      .map((group) => this.summarise(group, byName, dormantQueues))
      .filter((info) => info.app === (app ?? info.app) && info.dormant === (dormant ?? info.dormant))
      .sort((a, b) => a.app.localeCompare(b.app, 'en') || a.name.localeCompare(b.name, 'en'));
  }

  async bindings({ app, name, offset = 0, limit = 50 }: BindingListOptions): Promise<Page<BindingInfo>> {
    const all = (await this.backend.subscriptions.list({ app })).filter(
      (record) => isBinding(record) && record.name === (name ?? record.name),
    );
    const items = all.slice(offset, offset + limit).map(({ id, app, name, events, once, createdAt }) => {
      return { id, app, name, events, once, createdAt: new Date(createdAt) };
    });
    return { items, nextOffset: offset + limit < all.length ? offset + limit : undefined };
  }

  async remove(id: string, force: boolean): Promise<boolean> {
    const [record] = await this.backend.subscriptions.list({ ids: [id] });
    if (!record || isMarker(record)) return false;
    if (!force && !isBinding(record) && !this.presence.isDormant(record)) {
      throw new DeemeError(
        'SUBSCRIPTION_IN_USE',
        `Subscription ${quote(record.name)} of app ${quote(record.app)} is not dormant: a process has held it lately, ` +
          'and would miss events. Stop that app and wait for "dormantAfter", or force the removal.',
      );
    }
    // Only force ends a list that another version still holds.
    await deleteSubscription(this.backend, record, (list) => !force && !this.presence.isDormant(list));
    return true;
  }

  private summarise(
    group: readonly SubscriptionRecord[],
    byName: ReadonlyMap<string, QueueInfo>,
    dormantQueues: ReadonlySet<string>,
  ): SubscriptionInfo {
    const record = group[0]!;
    const isHeld = !isBinding(record);
    const queues = queuesOf(record);
    const dormant = isHeld ? this.presence.isDormant(record) : dormantQueues.has(record.queue);
    return {
      id: isHeld ? record.id : undefined,
      app: record.app,
      name: record.name,
      events: isHeld
        ? record.events
        : [...new Set(group.flatMap(({ events }) => events))].slice(0, EVENTS_IN_A_SUMMARY),
      delivery: record.delivery,
      once: group.every(({ once }) => once),
      bindings: isHeld ? 0 : group.length,
      queues,
      dormant,
      expired: dormant && hasExpired(record, this.backend.now()),
      seenAt: isHeld ? new Date(record.seenAt) : undefined,
      ...combined(queues.flatMap((queue) => byName.get(queue) ?? [])),
    };
  }
}
