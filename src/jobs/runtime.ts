import { setMaxListeners } from 'node:events';
import { BackendUse } from '../backends/backend-use.js';
import { PayloadCodec } from '../backends/codec/payload-codec.js';
import type { Backend } from '../backends/contract/backend.js';
import { Activity } from '../foundation/activity.js';
import { Ids } from '../foundation/ids.js';
import { consoleLogger } from '../foundation/logger.js';
import { Interceptors } from './interceptors.js';
import { type Policy, policyOf, type QueueOptions, type WorkerOptions } from './options.js';
import { PortableCode } from './portable.js';
import { Reporter } from './reporter.js';

/** What all parts of one instance share. */
export class Runtime {
  readonly use: BackendUse;
  readonly codec: PayloadCodec;
  readonly portables: PortableCode;
  readonly interceptors: Interceptors;
  readonly reporter: Reporter;
  readonly defaults: Policy;
  readonly ids = new Ids();
  /** Claims, and queued handlers until their outcome is stored. */
  readonly activity = new Activity();
  /** Emits, adds and transactions. Shutdown swaps it, so that a stream of new calls cannot hold it up. */
  calls = new Activity();
  /** Subscriptions that are being made here. An add waits for them: its handler may emit the reply. */
  subscribing: { pendingFor(transaction: object | undefined): Promise<unknown> | undefined } | undefined;
  /** Aborts when handlers have had their `shutdownTimeout`. */
  readonly overdue = new AbortController();

  constructor(
    readonly backend: Backend,
    readonly options: WorkerOptions,
    owner: string,
  ) {
    this.use = new BackendUse(backend, owner, (message) => this.reporter.logger.warn(message));
    this.codec = new PayloadCodec(options.classes, options.maxPayloadBytes ?? 2 ** 20);
    this.portables = new PortableCode(options.portableSecret);
    this.interceptors = new Interceptors(options.interceptors);
    this.reporter = new Reporter(options.logger ?? consoleLogger);
    this.defaults = policyOf(options);
    setMaxListeners(0, this.overdue.signal);
  }

  policy(handler: QueueOptions | undefined): Policy {
    return policyOf(this.options, handler);
  }
}
