import { setTimeout as sleep } from 'node:timers/promises';
import type { NewJob } from '../backends/contract/job-store.js';
import type { SubscriptionRecord } from '../backends/contract/subscription-store.js';
import { textOf } from '../foundation/names.js';
import { quote } from '../foundation/options.js';
import { Skipped, type Task } from '../jobs/executor.js';
import { type Extras, OUTLASTS_A_RACE, readExtras, writeExtras } from '../jobs/extras.js';
import type { Carrier } from '../jobs/interceptors.js';
import type { Signed } from '../jobs/portable.js';
import { dueTime } from '../jobs/producer.js';
import type { Run } from '../jobs/run.js';
import type { Runtime } from '../jobs/runtime.js';
import { type Callee, invoke } from './callee.js';
import { isList } from './event-lists.js';
import type { EventContext } from './event-types.js';
import type { HeldRecords } from './held-records.js';
import { idPrefixOf, isQueueOf, onceDeliveryOf, purposeOf } from './identity.js';
import type { EmitOptions } from './options.js';

/** What a binding adds to each of its deliveries. */
export interface BindingExtras extends Extras {
  /** For a portable function. */
  readonly context?: true | undefined;
}

/** A delivery carries all that running it needs, because its subscription may be gone by then. */
export interface DeliveryExtras extends BindingExtras {
  readonly event: string;
  /** The emit's id, where the job's is not the same. */
  readonly id?: string | undefined;
  /** The subscription's name, where the queue was made for another. */
  readonly to?: string | undefined;
  /** The id of the binding, unless that is a `once`. */
  readonly binding?: string | undefined;
  readonly data?: string | undefined;
  readonly code?: (Signed & { readonly events: readonly string[] }) | undefined;
  readonly once?: Pick<SubscriptionRecord, 'id' | 'generation'> | undefined;
}

export interface Emitted {
  readonly event: string;
  readonly id: string;
  readonly payload: string;
  readonly options: EmitOptions;
  readonly carrier: Carrier | undefined;
}

/** The job that delivers one emit to one subscription. */
export function deliveryOf(runtime: Runtime, record: SubscriptionRecord, emitted: Emitted, now: number): NewJob {
  const { target, once } = record;
  const { event, id, payload, options, carrier } = emitted;
  const prefix = idPrefixOf(record);
  const isBinding = target.kind !== 'listener';
  const hasChosenId = options.id !== undefined;
  // A broadcast's deliveries are not kept, unless their id is needed to drop a repeat.
  const broadcastKeep = hasChosenId && record.delivery === 'broadcast' ? runtime.defaults.retention : undefined;
  const extras: DeliveryExtras = {
    ...(isBinding && readExtras(record.extras)),
    event,
    id: prefix ? id : undefined,
    to:
      record.inherited.length > 0 && isList(record) && !isQueueOf(record.queue, record.app, record.name)
        ? record.name
        : undefined,
    binding: isBinding && !once ? record.id : undefined,
    data: target.kind === 'handler' ? target.data : undefined,
    code:
      target.kind === 'portable'
        ? { source: target.source, signature: target.signature, events: record.events }
        : undefined,
    once: once ? { id: record.id, generation: record.generation } : undefined,
    keep: once ? OUTLASTS_A_RACE : broadcastKeep,
    carrier,
  };
  return {
    queue: record.queue,
    id: once ? onceDeliveryOf(record).id : prefix + id,
    mayExist: once || hasChosenId,
    payload,
    extras: writeExtras(extras),
    priority: options.priority ?? 0,
    key: options.key === undefined || once ? undefined : prefix + textOf(options.key),
    createdAt: now,
    dueAt: dueTime(options, now),
  };
}

export function portableCallee(
  runtime: Runtime,
  self: unknown,
  code: NonNullable<DeliveryExtras['code']>,
  extras: BindingExtras,
): Callee {
  const fn = runtime.portables.load(purposeOf(code.events), code);
  return { name: 'portable', fn, self, wantsContext: extras.context === true };
}

class QueuedContext implements EventContext {
  readonly #run: Run;
  readonly event: string;
  readonly id: string;
  readonly attempt: number;

  constructor(
    run: Run,
    readonly data: unknown,
  ) {
    const extras = run.extras as DeliveryExtras;
    this.#run = run;
    this.event = extras.event;
    this.id = extras.id ?? run.id;
    this.attempt = run.attempt;
  }

  get signal(): AbortSignal {
    return this.#run.signal;
  }
}

/** For a delivery whose subscription is gone. */
export const DROPPED = new Skipped({ kind: 'done', result: undefined, retention: 0 });

const HELD_FOR = 500;

/** For a delivery that cannot be run here now. It is held for a moment, so that this makes no busy loop. */
export async function handBack({ reporter }: Runtime, doing?: string, error?: unknown): Promise<Skipped> {
  if (doing) reporter.trouble(doing, error);
  await sleep(HELD_FOR);
  return new Skipped({ kind: 'release' }, HELD_FOR);
}

export function describeDelivery(name: string, run: Run): string {
  return `Handler ${quote(name)} of event ${quote(String((run.extras as DeliveryExtras).event))}`;
}

export function callDelivery(runtime: Runtime, callee: Callee, run: Run): unknown {
  const { backend, codec, interceptors } = runtime;
  const { data, carrier } = run.extras as DeliveryExtras;
  return invoke(runtime, callee, {
    context: new QueuedContext(run, data === undefined ? undefined : codec.decode(data)),
    args: codec.decode(run.job.payload) as unknown[],
    carrier,
    lag: interceptors.isEmpty ? undefined : Math.max(0, backend.now() - run.job.dueAt!),
  });
}

/**
 * How the engine runs the deliveries of bindings or of a broadcast. `calleeOf` may answer nothing, for a delivery that
 * is to be dropped.
 */
export function deliveryTask(
  runtime: Runtime,
  records: HeldRecords,
  name: string,
  calleeOf: (extras: DeliveryExtras) => Callee | undefined,
): Task {
  const call = (run: Run): unknown => {
    const callee = calleeOf(run.extras as DeliveryExtras);
    return callee && callDelivery(runtime, callee, run);
  };
  const fire = async (run: Run, { id, generation }: NonNullable<DeliveryExtras['once']>): Promise<unknown> => {
    try {
      // The emitter may have died between storing this delivery and deleting the subscription.
      await runtime.backend.subscriptions.remove(id, generation);
    } catch (error) {
      return handBack(runtime, 'delete a subscription that has fired', error);
    }
    return await call(run);
  };
  // A delivery that was running when its binding was deleted is not tried again.
  const repeat = async (run: Run, binding: string): Promise<unknown> => {
    const isItsOwn = (record?: SubscriptionRecord): boolean => Boolean(record && run.id.startsWith(idPrefixOf(record)));
    return (await records.byId(binding).then(isItsOwn, () => true)) ? await call(run) : DROPPED;
  };
  return {
    describe: (run) => describeDelivery(name, run),
    perform: (run) => {
      const { once, binding } = run.extras as DeliveryExtras;
      if (once) return fire(run, once);
      return binding !== undefined && run.attempt > 1 ? repeat(run, binding) : call(run);
    },
  };
}
