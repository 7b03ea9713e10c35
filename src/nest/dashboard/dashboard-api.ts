import type { JobInfo } from '../../admin/admin-types.js';
import type { DeemeAdmin, Overview } from '../../admin/deeme-admin.js';
import { payloadText } from '../../admin/payload-text.js';
import { SharedReading } from '../../admin/shared-reading.js';
import type { JobState } from '../../backends/contract/job-store.js';
import { DeemeError } from '../../emitter/deeme-error.js';
import { errorLines, rootCauseLine } from '../../jobs/error-text.js';
import { ThroughputFeed } from './throughput-feed.js';

const PAGE_SIZE = 25;

/** Each chart has sixty steps of this length. */
const STEPS = { '5m': 5000, '1h': 60_000, '24h': 1_440_000 };

function required(query: URLSearchParams, name: string): string {
  const value = query.get(name);
  if (value) return value;
  throw new DeemeError('INVALID_ARGUMENT', `The query has no "${name}". Add it.`);
}

function unknownCall(): DeemeError {
  return new DeemeError('NOT_FOUND', 'The dashboard has no such call. Reload the page.');
}

/** A list carries no payloads and no stacks, which may be large. */
function summaryOf({ data, progress, result, error, ...facts }: JobInfo): object {
  if (!error) return facts;
  const message = error.message.slice(0, 300);
  return { ...facts, error: { name: error.name, message }, rootCause: rootCauseLine(error, message)?.slice(0, 300) };
}

function detailsOf({ data, progress, result, ...facts }: JobInfo): object {
  const shown = (value: unknown): string | undefined => (value === undefined ? undefined : payloadText(value));
  const { error } = facts;
  const failure = error && errorLines(error, { stacks: false }).join('\n');
  const stack = error?.stack && errorLines(error, { stacks: true }).join('\n');
  return { ...facts, data: shown(data), progress: shown(progress), result: shown(result), failure, stack };
}

/** What the page asks for. `DeemeAdmin` checks the values. */
export class DashboardApi {
  /** However many pages are open, the database is counted for one. */
  private readonly overview: SharedReading<Overview & { readAt: number }>;
  private readonly feeds: ReadonlyMap<string, ThroughputFeed>;

  constructor(private readonly admin: DeemeAdmin) {
    this.overview = new SharedReading(async () => ({ ...(await admin.overview()), readAt: performance.now() }), 1000);
    this.feeds = new Map(Object.entries(STEPS).map(([range, step]) => [range, new ThroughputFeed(admin, step)]));
  }

  async read(name: string, query: URLSearchParams): Promise<unknown> {
    switch (name) {
      case 'overview': {
        const { readAt, now, ...lists } = await this.overview.get();
        const age = Math.round(performance.now() - readAt);
        return { ...lists, now: new Date(now.getTime() + age), age };
      }
      case 'throughput': {
        const feed = this.feeds.get(required(query, 'range'));
        if (feed) return feed.get();
        throw new DeemeError('INVALID_ARGUMENT', `"range" must be one of ${Object.keys(STEPS).join(', ')}.`);
      }
      case 'jobs': {
        const state = required(query, 'state') as JobState;
        const options = { state, offset: Number(query.get('offset')), limit: PAGE_SIZE };
        const { items, nextOffset } = await this.admin.jobs(required(query, 'queue'), options);
        return { items: items.map(summaryOf), nextOffset, pageSize: PAGE_SIZE };
      }
      case 'job': {
        const job = await this.admin.job(required(query, 'queue'), required(query, 'id'));
        if (job) return detailsOf(job);
        throw new DeemeError('NOT_FOUND', 'This job was removed, or its retention has passed.');
      }
      default:
        throw unknownCall();
    }
  }

  async change(name: string, query: URLSearchParams): Promise<{ changed: number }> {
    try {
      return { changed: Number((await this.apply(name, query)) ?? 1) };
    } finally {
      this.overview.forget();
    }
  }

  private apply(name: string, query: URLSearchParams): Promise<number | boolean | void> {
    const { admin } = this;
    switch (name) {
      case 'retry':
      case 'cancel':
      case 'remove':
        required(query, 'id');
        return admin[name](required(query, 'queue'), query.getAll('id'));
      case 'retryAll':
        return admin.retryAll(required(query, 'queue'), required(query, 'state') as 'dead');
      case 'removeAll':
        return admin.removeAll(required(query, 'queue'), required(query, 'state') as JobState);
      case 'cancelAll':
      case 'pause':
      case 'resume':
        return admin[name](required(query, 'queue'));
      case 'removeSubscription':
        return admin.removeSubscription(required(query, 'id'));
      default:
        throw unknownCall();
    }
  }
}
