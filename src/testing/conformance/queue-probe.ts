import assert from 'node:assert/strict';
import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Backend } from '../../backends/contract/backend.js';
import type {
  ClaimRequest,
  ClaimResult,
  NewJob,
  Outcome,
  Settlement,
  StoredJob,
} from '../../backends/contract/job-store.js';

export const HOUR = 3_600_000;
export const ERROR = { name: 'Error', message: '$failed' };
export const DONE: Outcome = { kind: 'done', result: undefined, retention: HOUR };

export type Held = Omit<Settlement, 'outcome'>;

/** Strict equality that holds across a test runner's realms, and takes `undefined` for absent. */
export function assertSame(actual: unknown, expected: unknown): void {
  const plain = (value: unknown): unknown => JSON.parse(JSON.stringify([value]));
  assert.deepEqual(plain(actual), plain(expected));
}

export async function eventually(what: string, condition: () => Promise<unknown> | unknown): Promise<void> {
  for (const deadline = performance.now() + 20_000; !(await condition()); await sleep(10)) {
    assert.ok(performance.now() < deadline, `It never came true that ${what}.`);
  }
}

/** Short forms of the job store's calls, on one queue. */
export class QueueProbe {
  constructor(
    private readonly backend: Backend,
    readonly queue = 'q',
  ) {}

  job(id: string, fields: Partial<NewJob> = {}): NewJob {
    const now = this.backend.now();
    return { queue: this.queue, id, payload: id, priority: 0, createdAt: now, dueAt: now, mayExist: true, ...fields };
  }

  add(ids: readonly string[], fields?: Partial<NewJob>): Promise<(boolean | Error)[]> {
    return this.backend.jobs.add(ids.map((id) => this.job(id, fields)));
  }

  /** Surveys with repair, and then claims. */
  claim(fields: Partial<ClaimRequest> = {}): Promise<Held[]> {
    return this.claimWith(fields, (request) => this.backend.jobs.claim(request));
  }

  claimReserved(except: readonly string[], fields: Partial<ClaimRequest> = {}): Promise<Held[]> {
    return this.claimWith(fields, (request) => this.backend.jobs.claimReserved!(request, except));
  }

  reserve(held: readonly Held[], reservedFor: string): Promise<boolean[]> {
    return this.settle(held, { kind: 'release', reservedFor });
  }

  async claimIds(fields?: Partial<ClaimRequest>): Promise<string[]> {
    return (await this.claim(fields)).map(({ id }) => id);
  }

  settle(held: readonly Held[], outcome: Outcome = DONE): Promise<boolean[]> {
    return this.backend.jobs.settle(held.map((job) => ({ ...job, outcome })));
  }

  async get(id: string): Promise<StoredJob | undefined> {
    return (await this.backend.jobs.get([{ queue: this.queue, id }]))[0];
  }

  /** Resolves once the job is no longer running. */
  lapse(id: string): Promise<void> {
    return eventually('the lease lapsed', async () => {
      await this.backend.jobs.survey([this.queue], true);
      return (await this.get(id))?.state !== 'running';
    });
  }

  private async claimWith(
    fields: Partial<ClaimRequest>,
    claim: (request: ClaimRequest) => Promise<ClaimResult>,
  ): Promise<Held[]> {
    await this.backend.jobs.survey([this.queue], true);
    const request = { queue: this.queue, limit: 100, maxBytes: 2 ** 20, token: randomUUID(), lease: HOUR, ...fields };
    const { jobs } = await claim(request);
    return jobs.map(({ queue, id, key }) => ({ queue, id, key, token: request.token }));
  }
}
