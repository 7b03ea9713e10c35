import type { Notice } from '../backends/contract/backend.js';
import { Alarm } from '../foundation/alarm.js';
import { Batcher } from '../foundation/batcher.js';
import { toMilliseconds } from '../foundation/duration.js';
import { inEmptyContext } from '../foundation/empty-context.js';
import type { Consumer } from './consumer.js';
import type { LeaseKeeper } from './lease-keeper.js';
import type { Runtime } from './runtime.js';

const RETRY_AFTER = 1000;
const SWEEP_EVERY = 60_000;

interface Request {
  /** Default: all that are worked here. */
  readonly queue?: string;
  readonly repair?: boolean;
  readonly readPauses?: boolean;
}

/** Tells consumers when there is work: on a notice, when a delayed job falls due, and on a poll beneath both. */
export class Surveyor {
  readonly consumers = new Map<string, Consumer>();
  /** One at a time, so that an older answer never overrules a newer one. */
  private readonly surveys: Batcher<Request, boolean>;
  private readonly dueAlarms = new Map<string, Alarm>();
  private readonly pollAlarm: Alarm;
  private readonly pollInterval: number;
  private unwatch: (() => void) | undefined;
  private sweptAt = -Infinity;
  private isPolling = false;

  /** `onPoll` must not reject. */
  constructor(
    private readonly runtime: Runtime,
    private readonly leases: LeaseKeeper,
    private readonly onPoll: () => Promise<void>,
  ) {
    this.pollInterval = toMilliseconds(runtime.options.pollInterval ?? '1s');
    // Only where work can come from outside is waiting for it a reason to stay alive.
    this.pollAlarm = new Alarm(() => void this.poll(), runtime.backend.crossesProcesses);
    const answerAll = async (requests: Request[]): Promise<boolean[]> =>
      new Array<boolean>(requests.length).fill(await this.survey(requests));
    this.surveys = new Batcher(answerAll, { parallel: 1, maxItems: Infinity });
  }

  /** The backend must be open. */
  start(): void {
    if (this.unwatch) return;
    this.unwatch = inEmptyContext(() => this.runtime.backend.watch((notice) => this.hear(notice)));
    this.pollAlarm.set(this.pollInterval);
  }

  stop(): void {
    this.unwatch?.();
    this.unwatch = undefined;
    this.pollAlarm.clear();
    for (const queue of this.consumers.keys()) this.remove(queue);
  }

  add(consumer: Consumer): void {
    this.start();
    this.consumers.set(consumer.queue, consumer);
    this.dueAlarms.set(consumer.queue, new Alarm(() => this.request({ queue: consumer.queue })));
    this.request({ queue: consumer.queue, repair: true, readPauses: true });
  }

  remove(queue: string): void {
    this.dueAlarms.get(queue)?.clear();
    this.dueAlarms.delete(queue);
    this.consumers.delete(queue);
  }

  request(request: Request): void {
    this.surveys.submit(request).catch((error: unknown) => this.failed(error));
  }

  /** Resolves, once the consumers have been told, to whether something that is due needs one more survey. */
  surveyAll(): Promise<boolean> {
    return this.surveys.submit({ repair: true, readPauses: true });
  }

  private hear(notice: Notice): void {
    if (notice.kind === 'all') {
      this.request({ readPauses: true });
      return void this.onPoll();
    }
    const { kind, queue } = notice;
    // Both wait a moment: the memory backend sends notices from the middle of its writes.
    if (kind === 'control') void Promise.resolve().then(() => this.leases.check({ queue }));
    const consumer = this.consumers.get(queue);
    if (!consumer) return;
    if (kind === 'ready') consumer.wakeSoon();
    else this.request({ queue, readPauses: kind === 'control' });
  }

  private async poll(): Promise<void> {
    this.pollAlarm.set(this.pollInterval);
    this.leases.check({ age: this.pollInterval });
    if (this.isPolling) return;
    this.isPolling = true;
    await Promise.all([this.surveys.submit({ repair: true }).catch((error) => this.failed(error)), this.onPoll()]);
    this.isPolling = false;
    if (!this.unwatch || performance.now() - this.sweptAt < SWEEP_EVERY) return;
    this.sweptAt = performance.now();
    await this.runtime.backend.jobs.removeExpired().catch((error: unknown) => {
      if (this.unwatch) this.runtime.reporter.trouble('remove old jobs', error);
    });
  }

  private failed(error: unknown): void {
    if (!this.unwatch) return;
    this.runtime.reporter.trouble('read the queues', error);
    this.pollAlarm.set(Math.min(RETRY_AFTER, this.pollInterval));
  }

  private async survey(requests: readonly Request[]): Promise<boolean> {
    const { backend } = this.runtime;
    const isForAll = requests.some(({ queue }) => queue === undefined);
    const names = isForAll ? this.consumers.keys() : new Set(requests.map(({ queue }) => queue!));
    const consumers = [...names].flatMap((queue) => this.consumers.get(queue) ?? []);
    if (consumers.length === 0) return false;
    const repair = requests.some((request) => request.repair);
    // Every claim checks for a pause too, so an idle consumer need not.
    const readsPauses =
      requests.some((request) => request.readPauses) ||
      consumers.some((consumer) => consumer.isPaused || (repair && consumer.holdsUnstarted));
    const began = backend.now();
    const queues = consumers.map(({ queue }) => queue);
    const [outlooks, paused] = await Promise.all([
      backend.jobs.survey(queues, repair),
      readsPauses ? backend.queues.pausedQueues() : undefined,
    ]);
    const byQueue = new Map(outlooks.map((outlook) => [outlook.queue, outlook]));
    for (const consumer of consumers) {
      const outlook = byQueue.get(consumer.queue);
      const alarm = this.dueAlarms.get(consumer.queue);
      if (outlook?.nextDueAt === undefined) alarm?.clear();
      else alarm?.set(outlook.nextDueAt - backend.now());
      consumer.observe(outlook, paused?.includes(consumer.queue) ?? consumer.isPaused);
    }
    return outlooks.some(({ nextDueAt }) => nextDueAt !== undefined && nextDueAt <= began);
  }
}
