import { Inject, Injectable, type Type } from '@nestjs/common';
import { DiscoveryService, ModuleRef } from '@nestjs/core';
import type { AnyHandler } from '../events/callee.js';
import type { DeemeLogger } from '../foundation/logger.js';
import { isRecord } from '../foundation/options.js';
import { contextFor, requestFor } from './delivery-context.js';
import { type Mark, marksOf } from './handler-marks.js';

type Wrapper = ReturnType<DiscoveryService['getProviders']>[number];

export interface FoundMethod {
  /** `Class.method`, of the concrete class. */
  readonly name: string;
  readonly marks: readonly Mark[];
  /** The same for all methods of one provider. */
  readonly owner: object;
  /** The same for all providers of one class. */
  readonly prototype: object;
  readonly moduleName: string | undefined;
  readonly isReady: () => boolean;
  /** `payloadAt` is the index of the argument that a request-scoped provider gets as `REQUEST`. */
  caller(payloadAt: number, logger: DeemeLogger): AnyHandler;
}

/** Until then, a class provider's `instance` is a stand-in that no constructor has run on. */
function isConstructed(wrapper: Wrapper): boolean {
  return !wrapper.metatype || wrapper.initTime !== undefined;
}

function isPerDelivery(wrapper: Wrapper): boolean {
  return wrapper.isTransient || !wrapper.isDependencyTreeStatic();
}

/** Finds decorated methods on providers and controllers. It may be asked again, and answers with what is new. */
@Injectable()
export class HandlerExplorer {
  private readonly explored = new Set<Wrapper>();
  private readonly instances = new Set<unknown>();
  private readonly warnedOf = new Set<Wrapper>();

  constructor(
    @Inject(DiscoveryService) private readonly discovery: DiscoveryService,
    @Inject(ModuleRef) private readonly moduleRef: ModuleRef,
  ) {}

  /** With `isComplete`, Nest has made every instance. */
  explore(isComplete: boolean): FoundMethod[] {
    const all = [...this.discovery.getProviders(), ...this.discovery.getControllers()].filter((each) => !each.isAlias);
    // Classes first: a factory that returns another provider's instance is one more alias of it.
    const classes = all.filter((wrapper) => wrapper.metatype && !wrapper.isFactory);
    for (const wrapper of classes) this.instances.add(wrapper.instance);
    const isClass = new Set(classes);
    return all.flatMap((wrapper) => {
      if (this.explored.has(wrapper)) return [];
      const prototype = isClass.has(wrapper)
        ? (wrapper.metatype!.prototype as object)
        : this.prototypeOfValue(wrapper, isComplete);
      if (prototype === undefined) return [];
      this.explored.add(wrapper);
      return [...marksOf(prototype)].map(([key, marks]) => ({
        name: `${prototype!.constructor.name}.${String(key)}`,
        marks,
        owner: wrapper,
        prototype: prototype!,
        moduleName: wrapper.host?.name,
        isReady: () => isComplete || isConstructed(wrapper) || isPerDelivery(wrapper),
        caller: (payloadAt, logger) => this.caller(wrapper, key, payloadAt, logger),
      }));
    });
  }

  /** Undefined while it cannot be known; null if there is nothing to look at. */
  private prototypeOfValue(wrapper: Wrapper, isComplete: boolean): object | null | undefined {
    // A scoped factory has no instance to look at. Its token says what it makes, if that is a class.
    if (isPerDelivery(wrapper)) return typeof wrapper.token === 'function' ? (wrapper.token.prototype as object) : null;
    const instance: unknown = wrapper.instance;
    if (!isComplete && (!isConstructed(wrapper) || instance instanceof Promise)) return undefined;
    if (!isRecord(instance) || this.instances.has(instance)) return null;
    this.instances.add(instance);
    return Object.getPrototypeOf(instance) as object | null;
  }

  private caller(wrapper: Wrapper, key: string | symbol, payloadAt: number, logger: DeemeLogger): AnyHandler {
    type Instance = Record<string | symbol, AnyHandler>;
    let instance: Instance | undefined;
    const onUnfit = (why: string): void => {
      if (this.warnedOf.has(wrapper)) return;
      this.warnedOf.add(wrapper);
      logger.warn(
        `The ContextIdStrategy cannot place a payload for ${String(wrapper.name)} (${why}), so durable providers are ` +
          'made anew for such a delivery. To share them, let attach() read the tenant from a payload as well.',
      );
    };
    const perDelivery = async (args: unknown[]): Promise<unknown> => {
      const contextId = contextFor(args[payloadAt], wrapper.token, onUnfit);
      // The provider's own module resolves it: another module may use the same token.
      const moduleRef = wrapper.host?.getProviderByKey<ModuleRef>(ModuleRef).instance ?? this.moduleRef;
      const request = requestFor(args[payloadAt], contextId, wrapper.isDependencyTreeDurable());
      moduleRef.registerRequestByContextId(request, contextId);
      const fresh = await moduleRef.resolve<unknown, Instance>(wrapper.token as Type, contextId, { strict: true });
      return await fresh[key]!(...args);
    };
    // The scope is known only once Nest has resolved the dependencies. The method is looked up each time, for spies.
    const firstCall = (...args: unknown[]): unknown => {
      if (isPerDelivery(wrapper)) return perDelivery(args);
      return (instance = wrapper.instance as Instance)[key]!(...args);
    };
    return (...args) => {
      if (instance === undefined) return firstCall(...args);
      return args.length === 1 ? instance[key]!(args[0]) : instance[key]!(...args);
    };
  }
}
