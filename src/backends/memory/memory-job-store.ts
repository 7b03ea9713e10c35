import type {
  ClaimedRef,
  ClaimRequest,
  ClaimResult,
  JobPage,
  JobRef,
  JobState,
  JobStore,
  NewJob,
  QueueCounts,
  QueueOutlook,
  Settlement,
  StoredJob,
} from '../contract/job-store.js';
import type { TransactionHandle } from '../contract/transaction-handle.js';
import type { Notices } from '../notices.js';
import type { MemoryClock } from './memory-clock.js';
import type { MemoryQueueStore } from './memory-queue-store.js';
import { type Entry, firstOf, type Lane, MemoryQueue } from './memory-queue.js';
import { type MemoryTransaction, WriteConflict } from './memory-transaction.js';

export class MemoryJobStore implements JobStore {
  private readonly queues = new Map<string, MemoryQueue>();

  constructor(
    private readonly clock: MemoryClock,
    private readonly notices: Notices,
    private readonly controls: MemoryQueueStore,
  ) {}

  async add(jobs: readonly NewJob[], transaction?: TransactionHandle): Promise<boolean[]> {
    if (!transaction) return jobs.map((job) => this.insert(job));
    const { staged } = (transaction as MemoryTransaction).writesOf(this, () => {
      const staged = new Map<string, NewJob>();
      return {
        staged,
        verify: (): void => {
          if ([...staged.values()].some((job) => this.entry(job))) throw new WriteConflict();
        },
        apply: (): void => staged.forEach((job) => this.insert(job)),
      };
    });
    return jobs.map((job) => {
      const identity = JSON.stringify([job.queue, job.id]);
      const isNew = !staged.has(identity) && !this.entry(job);
      if (isNew) staged.set(identity, job);
      return isNew;
    });
  }

  async claim(request: ClaimRequest): Promise<ClaimResult> {
    return this.claimFrom(request, (queue) => [request.suspects ? queue.suspects : queue.ready]);
  }

  async claimReserved(request: ClaimRequest, except: readonly string[]): Promise<ClaimResult> {
    return this.claimFrom(request, (queue) => queue.reserved(except));
  }

  async survey(names: readonly string[], repair: boolean): Promise<QueueOutlook[]> {
    return names.flatMap((name) => {
      const queue = this.queues.get(name);
      if (!queue) return [];
      if (repair) {
        queue.takeBackLapsed();
        queue.removeExpired();
      }
      queue.promoteDue();
      const [ready, suspects] = [Boolean(queue.ready.first()), Boolean(queue.suspects.first())];
      const reserved = queue.reserved().length > 0 && { reserved: true };
      return { queue: name, ready, suspects, ...reserved, nextDueAt: queue.delayed.first()?.at };
    });
  }

  async renew(jobs: readonly ClaimedRef[]): Promise<boolean[]> {
    return jobs.map((job) => {
      const entry = this.running(job);
      if (entry) entry.claim!.renewedAt = this.clock.unskipped();
      return Boolean(entry);
    });
  }

  async settle(settlements: readonly Settlement[]): Promise<boolean[]> {
    return settlements.map((settlement) => {
      const queue = this.queues.get(settlement.queue);
      const entry = queue?.entries.get(settlement.id);
      if (!queue || !entry) return false;
      if (entry.claim?.token !== settlement.token) return entry.settledBy === settlement.token;
      const isRunning = entry.job.state === 'running';
      if (isRunning) queue.settle(entry, settlement.outcome);
      else queue.letGo(entry);
      return isRunning;
    });
  }

  async setProgress(job: ClaimedRef, progress: string): Promise<boolean> {
    const entry = this.running(job);
    if (entry) entry.job.progress = progress;
    return Boolean(entry);
  }

  async get(jobs: readonly JobRef[]): Promise<(StoredJob | undefined)[]> {
    return jobs.map((job) => this.entry(job)).map((entry) => entry && this.shown(entry));
  }

  async cancel(name: string, ids: readonly string[], retention: number): Promise<number> {
    return this.change(name, ids, ['waiting', 'running'], (queue, entry) => queue.cancel(entry, retention));
  }

  async retry(name: string, ids: readonly string[]): Promise<number> {
    return this.change(name, ids, ['dead', 'cancelled'], (queue, entry) => queue.retry(entry));
  }

  async remove(name: string, ids: readonly string[]): Promise<number> {
    return this.change(name, ids, undefined, (queue, entry) => queue.remove(entry));
  }

  async purge(name: string, states: readonly JobState[], idPrefix = ''): Promise<number> {
    const ids = [...(this.queues.get(name)?.entries.keys() ?? [])].filter((id) => id.startsWith(idPrefix));
    return this.change(name, ids, states, (queue, entry) => queue.remove(entry));
  }

  async removeExpired(): Promise<void> {
    for (const [name, queue] of this.queues) {
      queue.removeExpired();
      if (queue.entries.size === 0) this.queues.delete(name);
    }
  }

  async queueNames(states: readonly JobState[]): Promise<string[]> {
    return [...this.queues.keys()].filter((name) => this.jobsOf(name).some((job) => states.includes(job.state)));
  }

  async countWaiting(name: string): Promise<number> {
    return this.queues.get(name)?.waiting ?? 0;
  }

  async counts(): Promise<QueueCounts[]> {
    const now = this.clock.now();
    const occupied = [...this.queues].filter(([, queue]) => queue.entries.size > 0);
    return occupied.map(([queue, { entries }]) => {
      const counts = { waiting: 0, running: 0, done: 0, dead: 0, cancelled: 0, delayed: 0 };
      let oldestDueAt: number | undefined;
      let lapsed = 0;
      for (const entry of entries.values()) {
        const { job, ticket } = entry;
        counts[job.state]++;
        const lapsedFor = this.lapsedFor(entry);
        if (lapsedFor > 0) {
          lapsed++;
          oldestDueAt = Math.min(now - lapsedFor, oldestDueAt ?? Infinity);
        }
        if (job.state !== 'waiting' || !ticket) continue;
        if (ticket.at > now) counts.delayed++;
        else oldestDueAt = Math.min(ticket.at, oldestDueAt ?? Infinity);
      }
      return { queue, ...counts, ...(lapsed > 0 && { lapsed }), oldestDueAt };
    });
  }

  async countFinished(from: number, to: number): Promise<{ done: number; dead: number }> {
    const counts = { done: 0, dead: 0 };
    for (const { entries } of this.queues.values()) {
      for (const { job } of entries.values()) {
        if ((job.state === 'done' || job.state === 'dead') && job.finishedAt! >= from && job.finishedAt! < to) {
          counts[job.state]++;
        }
      }
    }
    return counts;
  }

  async list({ queue, state, offset, limit }: JobPage): Promise<StoredJob[]> {
    const jobs = this.jobsOf(queue).filter((job) => job.state === state);
    const now = this.clock.now();
    const rank = (job: StoredJob): number => (job.dueAt! > now ? Number.MAX_VALUE : -job.priority);
    if (state === 'waiting' || state === 'running') jobs.sort((a, b) => rank(a) - rank(b) || a.dueAt! - b.dueAt!);
    else jobs.reverse().sort((a, b) => b.finishedAt! - a.finishedAt!);
    return jobs.slice(offset, offset + limit).map((job) => this.shown(this.entry(job)!));
  }

  private shown(entry: Entry): StoredJob {
    return { ...entry.job, ...(this.lapsedFor(entry) > 0 && { isLapsed: true }) };
  }

  private lapsedFor(entry: Entry): number {
    return entry.job.state === 'running' ? this.queues.get(entry.job.queue)!.lapsedFor(entry) : 0;
  }

  private claimFrom(request: ClaimRequest, lanesOf: (queue: MemoryQueue) => Lane[]): ClaimResult {
    const queue = this.queues.get(request.queue);
    const paused = this.controls.paused.has(request.queue);
    if (!queue || paused) return { jobs: [], more: false, paused };
    const jobs: StoredJob[] = [];
    let bytes = 0;
    const lanes = lanesOf(queue);
    for (let next = firstOf(lanes); next; next = firstOf(lanes)) {
      if (jobs.length >= request.limit || bytes > request.maxBytes) return { jobs, more: true, paused };
      queue.claim(next.entry, request);
      jobs.push({ ...next.entry.job });
      bytes += next.entry.job.payload.length;
    }
    return { jobs, more: false, paused };
  }

  private insert(job: NewJob): boolean {
    let queue = this.queues.get(job.queue);
    if (!queue) {
      const name = job.queue;
      this.queues.set(
        name,
        (queue = new MemoryQueue(this.clock, (kind) => this.notices.publish({ kind, queue: name }))),
      );
    }
    if (queue.entries.has(job.id)) return false;
    queue.add(job);
    return true;
  }

  private entry({ queue, id }: JobRef): Entry | undefined {
    return this.queues.get(queue)?.entries.get(id);
  }

  private running(job: ClaimedRef): Entry | undefined {
    const entry = this.entry(job);
    return entry?.job.state === 'running' && entry.claim?.token === job.token ? entry : undefined;
  }

  private jobsOf(name: string): StoredJob[] {
    return Array.from(this.queues.get(name)?.entries.values() ?? [], (entry) => entry.job);
  }

  private change(
    name: string,
    ids: readonly string[],
    states: readonly JobState[] | undefined,
    apply: (queue: MemoryQueue, entry: Entry) => void,
  ): number {
    const queue = this.queues.get(name);
    let changed = 0;
    for (const id of ids) {
      const entry = queue?.entries.get(id);
      if (!queue || !entry || (states && !states.includes(entry.job.state))) continue;
      apply(queue, entry);
      changed++;
    }
    return changed;
  }
}
