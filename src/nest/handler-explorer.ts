import { Inject, Injectable, type Type } from '@nestjs/common';
import { ContextIdFactory, DiscoveryService, ModuleRef } from '@nestjs/core';
import type { AnyHandler } from '../events/callee.js';
import { isRecord } from '../foundation/options.js';
import { type Mark, marksOf } from './handler-marks.js';

type Wrapper = ReturnType<DiscoveryService['getProviders']>[number];

export interface FoundMethod {
  /** `Class.method`, of the concrete class. */
  readonly name: string;
  readonly marks: readonly Mark[];
  /** The same for all methods of one provider. */
  readonly owner: object;
  readonly isReady: () => boolean;
  /** `payloadAt` is the index of the argument that a request-scoped provider gets as `REQUEST`. */
  caller(payloadAt: number): AnyHandler;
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
        isReady: () => isComplete || isConstructed(wrapper) || isPerDelivery(wrapper),
        caller: (payloadAt) => this.caller(wrapper, key, payloadAt),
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

  private caller(wrapper: Wrapper, key: string | symbol, payloadAt: number): AnyHandler {
    type Instance = Record<string | symbol, AnyHandler>;
    let instance: Instance | undefined;
    const perDelivery = async (args: unknown[]): Promise<unknown> => {
      const contextId = ContextIdFactory.create();
      // The provider's own module resolves it: another module may use the same token.
      const moduleRef = wrapper.host?.getProviderByKey<ModuleRef>(ModuleRef).instance ?? this.moduleRef;
      moduleRef.registerRequestByContextId(args[payloadAt], contextId);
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
