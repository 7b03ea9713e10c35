import type { NewJob } from '../backends/contract/job-store.js';
import type { Session } from '../backends/contract/transaction-handle.js';
import type { Transaction } from '../backends/transactions.js';
import { DeemeError } from '../emitter/deeme-error.js';
import { textOf } from '../foundation/names.js';
import { checkOptions, describeKind, invalidOption } from '../foundation/options.js';
import { WaitingRoom } from '../foundation/waiting-room.js';
import type { Engine } from './engine.js';
import { type Extras, overridesOf, writeExtras } from './extras.js';
import type { Carrier } from './interceptors.js';
import { type JobActions, purposeOf } from './job-actions.js';
import { Job } from './job.js';
import { ADD_RULES, type AddOptions } from './options.js';
import { Portable } from './portable.js';
import { dueTime } from './producer.js';
import { checkQueueName } from './queue-names.js';

export type AddManyOptions<Data> = AddOptions | ((data: Data, index: number) => AddOptions | undefined);

const NO_OPTIONS: AddOptions = Object.freeze({});

/** Checks and encodes what `add` is given, so that nothing is stored unless all of it can be. */
export class JobAdder {
  /** A long list goes to the store by itself, past the producer's batches and their limit. */
  private readonly lists = new WaitingRoom();

  constructor(
    private readonly engine: Engine,
    private readonly actions: JobActions,
  ) {}

  async add(queue: string, data: unknown, options: AddOptions | undefined, session?: Session): Promise<Job> {
    const { runtime, producer } = this.engine;
    checkQueueName(queue);
    checkOptions('add()', options, ADD_RULES);
    const content = this.contentOf(queue, data, 'data', options, runtime.interceptors.capture('job', queue));
    let job!: NewJob;
    const { calls } = runtime;
    calls.begin();
    try {
      const created = await this.whenOpen(session, (transaction) => {
        job = this.place(queue, content, options, runtime.backend.now());
        return producer.add(job, transaction);
      });
      return this.toJob(job, data, created);
    } finally {
      calls.end();
    }
  }

  async addMany(
    queue: string,
    items: readonly unknown[],
    options?: AddManyOptions<never>,
    session?: Session,
  ): Promise<Job[]> {
    const { runtime, producer } = this.engine;
    checkQueueName(queue);
    if (!Array.isArray(items)) {
      throw new DeemeError('INVALID_ARGUMENT', `addMany() needs an array of data, but got ${describeKind(items)}.`);
    }
    const optionsOf = optionsByIndex(items, options);
    const carrier = runtime.interceptors.capture('job', queue);
    const contents = Array.from(items, (data, at) =>
      this.contentOf(queue, data, `data[${at}]`, optionsOf[at], carrier),
    );
    const stored = this.whenOpen(session, async (transaction) => {
      const now = runtime.backend.now();
      const jobs = contents.map((content, index) => this.place(queue, content, optionsOf[index], now));
      const created = await (transaction?.track(producer.addMany(jobs, transaction)) ??
        this.lists.during(() => producer.addMany(jobs)));
      return jobs.map((job, index) => this.toJob(job, items[index], created[index]!));
    });
    return runtime.calls.track(stored);
  }

  contentOf(
    queue: string,
    data: unknown,
    root: string,
    options: AddOptions | undefined,
    carrier: Carrier | undefined,
    more?: Extras,
  ): Pick<NewJob, 'payload' | 'extras'> {
    const { codec, portables } = this.engine.runtime;
    const portable = data instanceof Portable || undefined;
    const payload = codec.encode(portable ? portables.sign(purposeOf(queue), data as Portable) : data, root);
    if (!options && !carrier && !portable && !more) return { payload, extras: undefined };
    return { payload, extras: writeExtras({ ...overridesOf(options ?? NO_OPTIONS), carrier, portable, ...more }) };
  }

  private whenOpen<T>(session: Session | undefined, write: (transaction?: Transaction) => Promise<T>): Promise<T> {
    const { use, backend, subscribing } = this.engine.runtime;
    const ambient = backend.transactions.current();
    const pending = subscribing?.pendingFor(ambient);
    if (use.isOpen && !pending) return write(backend.transactions.current(session));
    const written = Promise.all([use.open(), pending]).then(() => write(backend.transactions.current(session)));
    return ambient?.track(written) ?? written;
  }

  private place(queue: string, content: Pick<NewJob, 'payload' | 'extras'>, options = NO_OPTIONS, now: number): NewJob {
    return {
      queue,
      id: options.id === undefined ? this.engine.runtime.ids.next() : textOf(options.id),
      mayExist: options.id !== undefined,
      payload: content.payload,
      extras: content.extras,
      priority: options.priority ?? 0,
      key: options.key === undefined ? undefined : textOf(options.key),
      createdAt: now,
      dueAt: dueTime(options, now),
    };
  }

  private toJob({ queue, id }: NewJob, data: unknown, created: boolean): Job {
    const job = new Job(queue, id, data instanceof Portable ? undefined : data, this.actions);
    job.created = created;
    return job;
  }
}

function optionsByIndex(items: readonly unknown[], options?: AddManyOptions<never>): (AddOptions | undefined)[] {
  if (typeof options === 'function') {
    const each = items.map((data, index) => options(data as never, index));
    for (const one of each) checkOptions('addMany()', one, ADD_RULES);
    return each;
  }
  checkOptions('addMany()', options, ADD_RULES);
  if (options?.id !== undefined) {
    throw invalidOption('One "id" for all of addMany() would store one job. Pass (data, index) => ({ id }) instead.');
  }
  return new Array<AddOptions | undefined>(items.length).fill(options);
}
