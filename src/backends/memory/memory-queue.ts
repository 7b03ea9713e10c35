import TinyQueue from 'tinyqueue';
import {
  type Claim,
  FATAL_LAPSES,
  type JobState,
  LAPSED_ERROR,
  type NewJob,
  type Outcome,
  type StoredJob,
  SUSPECT_LAPSES,
} from '../contract/job-store.js';
import type { MemoryClock } from './memory-clock.js';

type Mutable<T> = { -readonly [Field in keyof T]: T[Field] };

export interface Entry {
  readonly job: Mutable<StoredJob>;
  /** Breaks ties by arrival. */
  readonly order: number;
  /** Where it waits or expires. A ticket that is not the entry's current one is void. */
  ticket: Ticket | undefined;
  /** Its place in its key's line. */
  place: Ticket | undefined;
  claim: (Claim & { renewedAt: number }) | undefined;
  /** The token that last settled it, so that a repeated settlement gets the same answer. */
  settledBy: string | undefined;
}

interface Ticket {
  readonly entry: Entry;
  readonly rank: number;
  readonly at: number;
}

function byPlace(a: Ticket, b: Ticket): number {
  return a.rank - b.rank || a.at - b.at || a.entry.order - b.entry.order;
}

export function firstOf(lanes: readonly Lane[]): Ticket | undefined {
  return lanes.length === 1 ? lanes[0]!.first() : lanes.flatMap((lane) => lane.first() ?? []).sort(byPlace)[0];
}

/** A heap from which entries leave by losing their ticket, without a search. */
export class Lane {
  private readonly heap = new TinyQueue<Ticket>([], byPlace);

  constructor(private readonly slot: 'ticket' | 'place') {}

  enter(entry: Entry, rank: number, at: number): void {
    this.heap.push((entry[this.slot] = { entry, rank, at }));
  }

  first(): Ticket | undefined {
    for (;;) {
      const ticket = this.heap.peek();
      if (!ticket || ticket.entry[this.slot] === ticket) return ticket;
      this.heap.pop();
    }
  }
}

/** The jobs of one queue, and their moves from state to state. */
export class MemoryQueue {
  readonly entries = new Map<string, Entry>();
  readonly ready = new Lane('ticket');
  readonly suspects = new Lane('ticket');
  readonly delayed = new Lane('ticket');
  /** By whom they are reserved for. */
  private readonly reservations = new Map<string, Lane>();
  waiting = 0;
  private readonly expiring = new Lane('ticket');
  /** Running jobs, and those that were cancelled while they ran, until their worker lets go. */
  private readonly claimed = new Set<Entry>();
  private readonly lines = new Map<string, { lane: Lane; holder: Entry | undefined }>();
  private arrivals = 0;

  constructor(
    private readonly clock: MemoryClock,
    private readonly announce: (kind: 'ready' | 'pending' | 'control') => void,
  ) {}

  add({ queue, id, payload, extras, priority, key, createdAt, dueAt, claim }: NewJob): void {
    const job: Entry['job'] = {
      queue,
      id,
      payload,
      extras,
      priority,
      key,
      createdAt,
      dueAt,
      state: 'waiting',
      failures: 0,
      lapses: 0,
    };
    const order = this.arrivals++;
    const entry: Entry = { job, order, ticket: undefined, place: undefined, claim: undefined, settledBy: undefined };
    this.entries.set(id, entry);
    this.waiting++;
    if (claim) this.claim(entry, claim);
    else this.joinLine(entry);
  }

  claim(entry: Entry, { token, lease }: Claim): void {
    this.setState(entry, 'running');
    entry.claim = { token, lease, renewedAt: this.clock.unskipped() };
    this.claimed.add(entry);
  }

  settle(entry: Entry, outcome: Outcome): void {
    const { job } = entry;
    entry.settledBy = entry.claim?.token;
    if (outcome.kind === 'retry' || outcome.kind === 'dead') {
      job.failures++;
      job.error = outcome.error;
    }
    if (outcome.kind === 'done') {
      job.result = outcome.result;
      this.finish(entry, 'done', outcome.retention);
    } else if (outcome.kind === 'dead') this.finish(entry, 'dead');
    else {
      if (outcome.kind === 'retry') job.dueAt = outcome.dueAt;
      this.unclaim(entry);
      if (outcome.kind === 'release' && outcome.reservedFor !== undefined) this.reserve(entry, outcome.reservedFor);
      else this.admit(entry);
    }
  }

  /** The lanes of reserved jobs that are not empty. */
  reserved(except: readonly string[] = []): Lane[] {
    for (const [name, lane] of this.reservations) if (!lane.first()) this.reservations.delete(name);
    return [...this.reservations].flatMap(([name, lane]) => (except.includes(name) ? [] : lane));
  }

  cancel(entry: Entry, retention: number): void {
    const wasRunning = entry.job.state === 'running';
    this.finish(entry, 'cancelled', retention, entry.claim !== undefined);
    entry.place = undefined;
    if (wasRunning) this.announce('control');
  }

  retry(entry: Entry): void {
    if (!this.keepsKey(entry)) this.letGo(entry);
    Object.assign(entry.job, { failures: 0, lapses: 0, dueAt: this.clock.now(), finishedAt: undefined });
    this.setState(entry, 'waiting');
    this.joinLine(entry);
  }

  remove(entry: Entry): void {
    const wasRunning = entry.job.state === 'running';
    this.setState(entry, 'cancelled');
    this.letGo(entry);
    this.entries.delete(entry.job.id);
    if (wasRunning) this.announce('control');
  }

  /** Ends the entry's claim, and passes its key on. If it was retried meanwhile, it keeps its new place in the line. */
  letGo(entry: Entry): void {
    this.unclaim(entry);
    if (entry.job.state !== 'waiting') entry.place = undefined;
    const { key } = entry.job;
    const line = key === undefined ? undefined : this.lines.get(key);
    if (line?.holder !== entry) return;
    line.holder = line.lane.first()?.entry;
    if (line.holder) this.admit(line.holder);
    else this.lines.delete(key!);
  }

  promoteDue(): void {
    const now = this.clock.now();
    for (let next = this.delayed.first(); next && next.at <= now; next = this.delayed.first()) this.admit(next.entry);
  }

  /** How many ms ago the entry's lease ran out. It is not positive unless that has happened. */
  lapsedFor({ claim }: Entry): number {
    return claim ? this.clock.unskipped() - claim.renewedAt - claim.lease : 0;
  }

  takeBackLapsed(): void {
    for (const entry of this.claimed) {
      if (this.lapsedFor(entry) <= 0) continue;
      if (entry.job.state !== 'running') this.letGo(entry);
      else if (++entry.job.lapses >= FATAL_LAPSES) {
        entry.job.error = LAPSED_ERROR;
        this.finish(entry, 'dead');
      } else {
        this.unclaim(entry);
        this.admit(entry);
      }
    }
  }

  removeExpired(): void {
    const now = this.clock.now();
    const kept: Entry[] = [];
    for (let next = this.expiring.first(); next && next.at <= now; next = this.expiring.first()) {
      next.entry.ticket = undefined;
      if (this.keepsKey(next.entry)) kept.push(next.entry);
      else this.remove(next.entry);
    }
    for (const entry of kept) this.expiring.enter(entry, 0, now);
  }

  /** For a job that was cancelled: its handler may still be running. */
  private keepsKey(entry: Entry): boolean {
    return entry.job.key !== undefined && entry.claim !== undefined && this.lapsedFor(entry) <= 0;
  }

  private joinLine(entry: Entry): void {
    const { key } = entry.job;
    if (key === undefined) return this.admit(entry);
    const line = this.lines.get(key);
    if (line) return line.lane.enter(entry, 0, this.arrivals++);
    this.lines.set(key, { lane: new Lane('place'), holder: entry });
    this.admit(entry);
  }

  /** Puts a job that no key blocks where a claim will find it when it is due. */
  private admit(entry: Entry): void {
    const { dueAt = 0, priority, lapses } = entry.job;
    this.setState(entry, 'waiting');
    const isDue = dueAt <= this.clock.now();
    const isSuspect = lapses >= SUSPECT_LAPSES;
    if (isDue) (isSuspect ? this.suspects : this.ready).enter(entry, -priority, dueAt);
    else this.delayed.enter(entry, 0, dueAt);
    this.announce(isDue && !isSuspect ? 'ready' : 'pending');
  }

  private reserve(entry: Entry, name: string): void {
    const lane = this.reservations.get(name) ?? new Lane('ticket');
    this.reservations.set(name, lane);
    this.setState(entry, 'waiting');
    lane.enter(entry, -entry.job.priority, entry.job.dueAt!);
    this.announce('pending');
  }

  private finish(entry: Entry, state: JobState, retention?: number, keepsKey = false): void {
    const now = this.clock.now();
    this.setState(entry, state);
    entry.job.finishedAt = now;
    entry.job.dueAt = undefined;
    if (!keepsKey) this.letGo(entry);
    if (state === 'done' && retention === 0) this.entries.delete(entry.job.id);
    else if (retention !== undefined) this.expiring.enter(entry, 0, now + retention);
  }

  private unclaim(entry: Entry): void {
    entry.claim = undefined;
    this.claimed.delete(entry);
  }

  private setState(entry: Entry, state: JobState): void {
    this.waiting += Number(state === 'waiting') - Number(entry.job.state === 'waiting');
    entry.job.state = state;
    entry.ticket = undefined;
  }
}
