import type { SubscriptionRecord } from '../backends/contract/subscription-store.js';
import type { Policy } from '../jobs/options.js';
import type { Admission } from '../jobs/engine.js';
import type { Callee } from './callee.js';
import { type AnySelector, type Name, selects } from './event-names.js';
import type { Delivery } from './event-types.js';

const NAMES_KEPT = 10_000;

/** A function that this process has subscribed. */
export interface Listener extends Callee {
  readonly id: string;
  readonly selector: AnySelector;
  readonly events: readonly Name[];
  readonly delivery: Delivery;
  readonly once: boolean;
  /** Orders the handlers of an emit. */
  readonly since: number;
  readonly policy: Policy;
  readonly admission: Admission;
  /** Tells a future that it will never fire. */
  readonly onCancel: (() => void) | undefined;
  /** What is stored, once it is. Never for a local one. */
  record: SubscriptionRecord | undefined;
  /** Settles when the attempt to store it has. */
  stored: Promise<void>;
  /** A `once` that has been called. */
  isSpent: boolean;
  /** By queue: how to stop working it. */
  readonly consumers: Map<string, () => Promise<void>>;
}

/** Code with a name, for bindings. */
export interface NamedHandler extends Callee {
  readonly policy: Policy;
  readonly isQueued: boolean;
}

/** The listeners and named handlers that live in this process. */
export class Listeners {
  /** Changes whenever they do. */
  revision = 0;
  readonly handlers = new Map<string, NamedHandler>();
  private readonly byId = new Map<string, Listener>();
  private readonly locals = new Set<Listener>();
  private readonly storedByName = new Map<Name, Listener[]>();

  get all(): Listener[] {
    return [...this.byId.values()];
  }

  get(id: string): Listener | undefined {
    return this.byId.get(id);
  }

  has(listener: Listener): boolean {
    return this.byId.get(listener.id) === listener;
  }

  localsFor(name: Name): Listener[] {
    return [...this.locals].filter((listener) => selects(listener.events, name));
  }

  /** Those that are not local, whether they are stored yet or not. */
  storedFor(name: Name): readonly Listener[] {
    if (this.storedByName.size >= NAMES_KEPT) this.storedByName.clear();
    let found = this.storedByName.get(name);
    found ??= this.all.filter(({ delivery, events }) => delivery !== 'local' && selects(events, name));
    this.storedByName.set(name, found);
    return found;
  }

  add(listener: Listener): void {
    this.revision++;
    this.storedByName.clear();
    this.byId.set(listener.id, listener);
    if (listener.delivery === 'local') this.locals.add(listener);
  }

  /** Resolves when its queues are no longer worked, and what was claimed ahead is back in them. */
  async drop(listener: Listener): Promise<void> {
    if (!this.has(listener)) return;
    this.revision++;
    this.byId.delete(listener.id);
    this.locals.delete(listener);
    this.storedByName.clear();
    if (!listener.isSpent) listener.onCancel?.();
    await Promise.all([...listener.consumers.values()].map((stop) => stop()));
  }
}
