import type { Backend } from '../backends/contract/backend.js';
import type { QueueCounts } from '../backends/contract/job-store.js';
import type { SubscriptionRecord } from '../backends/contract/subscription-store.js';
import { queuesOf } from '../events/subscription-records.js';
import { EVENT_QUEUE_PREFIX } from '../jobs/queue-names.js';
import type { Backlog, QueueInfo } from './admin-types.js';

const EMPTY: Omit<QueueCounts, 'queue'> = {
  waiting: 0,
  delayed: 0,
  running: 0,
  done: 0,
  dead: 0,
  cancelled: 0,
  oldestDueAt: undefined,
};

/** For a queue with no held subscription. It reads what `queueName` wrote. */
function labelOf(queue: string): string {
  if (!queue.startsWith(EVENT_QUEUE_PREFIX)) return queue;
  const [, kind, path = ''] = /^([^:]*):(.*)$/s.exec(queue.slice(EVENT_QUEUE_PREFIX.length)) ?? [];
  const [app, name] = path.split('/').map((part) => part.replace(/%2[5F]/g, decodeURIComponent));
  if (kind === 'portable') return 'portable functions';
  return name === undefined ? queue : `${app}/${kind === 'broadcast' ? 'broadcast' : name}`;
}

/** The queues that hold a job, are paused, or are fed by a schedule or a stored subscription: by label. */
export async function surveyQueues(backend: Backend): Promise<QueueInfo[]> {
  const [counts, pausedNames, held, schedules] = await Promise.all([
    backend.jobs.counts(),
    backend.queues.pausedQueues(),
    backend.subscriptions.listHeld(),
    backend.schedules.list(),
  ]);
  const now = backend.now();
  const paused = new Set(pausedNames);
  const countsByQueue = new Map(counts.map(({ queue, ...rest }) => [queue, rest]));
  const owners = new Map<string, SubscriptionRecord>(
    held.flatMap((record) => queuesOf(record).map((queue) => [queue, record] as const)),
  );
  const fed = [...held.filter(({ delivery }) => delivery !== 'broadcast'), ...schedules].map(({ queue }) => queue);
  return [...new Set([...countsByQueue.keys(), ...paused, ...fed])]
    .map((name): QueueInfo => {
      const { oldestDueAt, lapsed = 0, ...byState } = countsByQueue.get(name) ?? EMPTY;
      const owner = owners.get(name);
      return {
        name,
        kind: name.startsWith(EVENT_QUEUE_PREFIX) ? 'event' : 'job',
        label: owner ? `${owner.app}/${owner.name}` : labelOf(name),
        ...byState,
        lapsed,
        oldestDueAge: oldestDueAt === undefined ? undefined : Math.max(0, Math.round(now - oldestDueAt)),
        paused: paused.has(name),
      };
    })
    .sort((a, b) => a.label.localeCompare(b.label, 'en') || a.name.localeCompare(b.name, 'en'));
}

/** Several queues as one. */
export function combined(parts: readonly Backlog[]): Backlog {
  const sum = (field: Exclude<keyof Backlog, 'paused' | 'oldestDueAge'>): number =>
    parts.reduce((total, part) => total + part[field], 0);
  const ages = parts.flatMap(({ oldestDueAge }) => oldestDueAge ?? []);
  return {
    waiting: sum('waiting'),
    delayed: sum('delayed'),
    running: sum('running'),
    lapsed: sum('lapsed'),
    done: sum('done'),
    dead: sum('dead'),
    cancelled: sum('cancelled'),
    oldestDueAge: ages.length > 0 ? ages.reduce((a, b) => Math.max(a, b)) : undefined,
    paused: parts.some(({ paused }) => paused),
  };
}
