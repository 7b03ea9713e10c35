import type { NewJob } from '../backends/contract/job-store.js';
import type { SubscriptionRecord } from '../backends/contract/subscription-store.js';
import { textOf } from '../foundation/names.js';
import { quote } from '../foundation/options.js';
import type { Task } from '../jobs/executor.js';
import { type Extras, OUTLASTS_A_RACE, readExtras, writeExtras } from '../jobs/extras.js';
import type { Carrier } from '../jobs/interceptors.js';
import type { Signed } from '../jobs/portable.js';
import { dueTime } from '../jobs/producer.js';
import type { Run } from '../jobs/run.js';
import type { Runtime } from '../jobs/runtime.js';
import { type Callee, invoke } from './callee.js';
import type { EventContext } from './event-types.js';
import { idPrefixOf, onceDeliveryOf, purposeOf } from './identity.js';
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
  const hasChosenId = options.id !== undefined;
  // A broadcast's deliveries are not kept, unless their id is needed to drop a repeat.
  const broadcastKeep = hasChosenId && record.delivery === 'broadcast' ? runtime.defaults.retention : undefined;
  const extras: DeliveryExtras = {
    ...readExtras(record.extras),
    event,
    id: prefix ? id : undefined,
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

/** How the engine runs a queue of deliveries. `calleeOf` may answer nothing, for a delivery that is to be dropped. */
export function deliveryTask(
  runtime: Runtime,
  name: string,
  calleeOf: (extras: DeliveryExtras) => Callee | undefined,
): Task {
  const { backend, codec, interceptors } = runtime;
  const call = (run: Run, extras: DeliveryExtras): unknown => {
    const callee = calleeOf(extras);
    if (!callee) return undefined;
    return invoke(runtime, callee, {
      context: new QueuedContext(run, extras.data === undefined ? undefined : codec.decode(extras.data)),
      args: codec.decode(run.job.payload) as unknown[],
      carrier: extras.carrier,
      lag: interceptors.isEmpty ? undefined : Math.max(0, backend.now() - run.job.dueAt!),
    });
  };
  const consumeThenCall = async (run: Run, extras: DeliveryExtras): Promise<unknown> => {
    // The emitter may have died between storing this delivery and deleting the subscription.
    await backend.subscriptions.remove(extras.once!.id, extras.once!.generation);
    return await call(run, extras);
  };
  return {
    perform: (run) => ((run.extras as DeliveryExtras).once ? consumeThenCall : call)(run, run.extras as DeliveryExtras),
    describe: (run) => `Handler ${quote(name)} of event ${quote(String((run.extras as DeliveryExtras).event))}`,
  };
}
