import type { SubscriptionRecord } from '../backends/contract/subscription-store.js';
import { DeemeError } from '../emitter/deeme-error.js';
import { quote } from '../foundation/options.js';
import type { Engine } from '../jobs/engine.js';
import { Skipped, type Task } from '../jobs/executor.js';
import type { Run } from '../jobs/run.js';
import type { Runtime } from '../jobs/runtime.js';
import { callDelivery, type DeliveryExtras, describeDelivery, DROPPED, handBack } from './deliveries.js';
import { queuesOfHandler } from './enrolment.js';
import { formerNamesOf, isList, termsOf } from './event-lists.js';
import { selects } from './event-names.js';
import type { HeldRecords } from './held-records.js';
import { isQueueOf } from './identity.js';
import type { Listener, Listeners } from './listeners.js';
import { consumeOnce, hasExpired, queuesOf } from './subscription-records.js';

/** The lists of a `once` are deleted when it fires. So this says, by list id, until when its holders have to come. */
type DeclinedOnces = Map<string, number>;

/** Whether the emit stored this delivery for a list of that name. */
function isAddressedTo(run: Run, app: string, name: string): boolean {
  const { to } = run.extras as DeliveryExtras;
  return to === undefined ? isQueueOf(run.queue, app, name) : to === name;
}

/** Whether the holder of `list` may be called with this delivery: it lists the event, or took over this backlog. */
function accepts(list: SubscriptionRecord, run: Run): boolean {
  if (selects(list.events, (run.extras as DeliveryExtras).event)) return true;
  const isBacklog = run.job.createdAt <= (termsOf(list)?.backlogUntil ?? 0);
  return isBacklog && formerNamesOf(list).some((name) => isAddressedTo(run, list.app, name));
}

/** Works the queues of this process's named listeners, and passes on the deliveries that only other versions list. */
export class ListenerQueues {
  private readonly runtime: Runtime;
  /** By queue: the listeners whose handler it belongs to. The first one's options apply to it. */
  private readonly takers = new Map<string, Listener[]>();
  /** For each reading of the lists, and by queue: those whose holders work it. */
  private readonly elsewhere = new WeakMap<object, Map<string, SubscriptionRecord[]>>();

  constructor(
    private readonly engine: Engine,
    private readonly listeners: Listeners,
    private readonly records: HeldRecords,
  ) {
    this.runtime = engine.runtime;
  }

  /** Has the listener work the queues that its record, and the other lists of its handler, now name. */
  follow(listener: Listener): void {
    const record = listener.record!;
    for (const [queue, takers] of this.takers) {
      if (!takers.some((taker) => this.listeners.has(taker))) this.takers.delete(queue);
    }
    for (const queue of queuesOfHandler(record, this.records.lists)) {
      const others = (this.takers.get(queue) ?? []).filter((taker) => taker !== listener && this.listeners.has(taker));
      const working = others.find((other) => other.consumers.has(queue));
      const isFirst = !working || (record.queue === queue && working.record!.queue !== queue);
      this.takers.set(queue, isFirst ? [listener, ...others] : [...others, listener]);
      if (!isFirst || listener.consumers.has(queue)) continue;
      void working?.consumers.get(queue)!();
      working?.consumers.delete(queue);
      const task = this.taskFor(listener, queue);
      listener.consumers.set(queue, this.engine.consume(queue, task, listener.policy, listener.admission));
    }
  }

  private taskFor(listener: Listener, queue: string): Task {
    const declinedOnces: DeclinedOnces = new Map();
    const stillDeclined = (): string[] =>
      [...declinedOnces].flatMap(([id, until]) => (performance.now() < until ? id : []));
    return {
      describe: (run) => describeDelivery(listener.name, run),
      reservedForOthers: () => [...this.listsElsewhere(queue).map(({ id }) => id), ...stillDeclined()],
      declines: (run) => this.takerOf(run, listener) === undefined,
      finished: () => void (listener.isSpent && this.listeners.drop(listener)),
      perform: (run) => {
        const taker = this.takerOf(run, listener);
        if (!taker) return this.passOn(run, listener, declinedOnces);
        if (taker.once) return this.fire(taker, run);
        return run.attempt === 1 ? callDelivery(this.runtime, taker, run) : this.repeat(taker, run);
      },
    };
  }

  /** `first` is the listener that works the queue. Another decorator on a taker's method will do too. */
  private takerOf(run: Run, first: Listener): Listener | undefined {
    const takers = this.takers.get(run.queue) ?? [first];
    if (takers.length === 1 && accepts(first.record!, run)) return first;
    const mayTake = (listener: Listener): boolean =>
      Boolean(listener.record && isList(listener.record) && this.listeners.has(listener)) &&
      accepts(listener.record!, run);
    const siblings = (): Listener[] =>
      this.listeners.all.filter(({ name }) => takers.some((taker) => taker.name === name));
    const willing = takers.filter(mayTake);
    return (
      willing.find(({ record }) => isAddressedTo(run, record!.app, record!.name)) ??
      willing[0] ??
      siblings().find(mayTake)
    );
  }

  private async fire(listener: Listener, run: Run): Promise<unknown> {
    const { backend } = this.runtime;
    const { id, generation } = (run.extras as DeliveryExtras).once!;
    try {
      // The emitter may have died between storing this delivery and deleting the subscription.
      await consumeOnce(backend, { ...listener.record!, id, generation });
      // The delivery may be for an earlier life of this `once`. It is called now, so this life ends too.
      if (!listener.isSpent && generation !== listener.record!.generation) await consumeOnce(backend, listener.record!);
    } catch (error) {
      return handBack(this.runtime, 'delete a subscription that has fired', error);
    }
    listener.isSpent = true;
    return await callDelivery(this.runtime, listener, run);
  }

  /** A delivery that was running when its subscription was deleted is not tried again. */
  private async repeat(listener: Listener, run: Run): Promise<unknown> {
    const usesQueue = (record?: SubscriptionRecord): boolean => Boolean(record && queuesOf(record).includes(run.queue));
    const isStored = async (): Promise<boolean> =>
      usesQueue(await this.records.byId(listener.id)) || (await this.records.all()).some(usesQueue);
    return (await isStored().catch(() => true)) ? await callDelivery(this.runtime, listener, run) : DROPPED;
  }

  private async passOn(run: Run, listener: Listener, declinedOnces: DeclinedOnces): Promise<Skipped> {
    const { event, once } = run.extras as DeliveryExtras;
    const freshest = (): string | undefined =>
      this.listsElsewhere(run.queue)
        .filter((list) => accepts(list, run))
        .sort((a, b) => b.seenAt - a.seenAt)[0]?.id;
    if (once && !declinedOnces.has(once.id)) declinedOnces.set(once.id, performance.now() + listener.policy.lease);
    let reservedFor = once && performance.now() < declinedOnces.get(once.id)! ? once.id : freshest();
    try {
      // The list may be newer than this process's last look.
      reservedFor ??= await this.records.all().then(freshest);
    } catch (error) {
      return handBack(this.runtime, 'read the subscriptions', error);
    }
    if (reservedFor === undefined) {
      if (once) declinedOnces.delete(once.id);
      throw new DeemeError(
        'NOT_LISTED',
        `No version of ${quote(listener.name)} lists event ${quote(String(event))} any more. ` +
          'Retry this delivery once one does, or remove it.',
      );
    }
    return this.runtime.backend.jobs.claimReserved
      ? new Skipped({ kind: 'release', reservedFor })
      : handBack(this.runtime);
  }

  /** The lists that still collect, whose holders work this queue, and that this process does not hold. */
  private listsElsewhere(queue: string): SubscriptionRecord[] {
    const { lists } = this.records;
    const known = this.elsewhere.get(lists) ?? new Map<string, SubscriptionRecord[]>();
    this.elsewhere.set(lists, known);
    if (!known.has(queue)) {
      const names = lists.filter((list) => queuesOfHandler(list, lists).includes(queue)).map(({ name }) => name);
      known.set(
        queue,
        lists.filter(({ name }) => names.includes(name)),
      );
    }
    const now = this.runtime.backend.now();
    return known.get(queue)!.filter((list) => !this.listeners.get(list.id) && !hasExpired(list, now));
  }
}
