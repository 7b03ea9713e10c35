import type { Provider } from '@nestjs/common';
import { ModulesContainer } from '@nestjs/core';
import { Meerkat } from '../../documents/meerkat.js';
import { collectedBy, type DocumentClass, metadataOf } from '../../documents/model-metadata.js';
import { Repository } from '../../documents/repository.js';

const HOOKS: readonly PropertyKey[] = [
  'onModuleInit',
  'onApplicationBootstrap',
  'onModuleDestroy',
  'beforeApplicationShutdown',
  'onApplicationShutdown',
];

/** The repository of a document that is listed without a collection class, which another module may still have. */
export function repositoryProvider(document: DocumentClass): Provider {
  const { repositoryToken, collectionToken } = metadataOf(document);
  return {
    provide: repositoryToken,
    inject: [Meerkat, ModulesContainer, { token: collectionToken, optional: true }],
    useFactory(meerkat: Meerkat, modules: ModulesContainer, collection?: object): object {
      // Nest calls an object's hooks once for each provider that gives it.
      if (collection) return HOOKS.some((hook) => hook in collection) ? standIn(() => collection) : collection;
      // A test's mock of Meerkat may have no repository to give.
      const plain = (meerkat as Partial<Meerkat>).collection?.(document);
      if (!plain) return new Repository();
      // A class among a module's own providers may not be built yet, and Nest cannot be asked to wait for it.
      return isProvided(modules, document) ? standIn(() => meerkat.collection(document)) : plain;
    },
  };
}

function isProvided(modules: ModulesContainer, document: DocumentClass): boolean {
  return [...modules.values()].some(({ providers }) =>
    [...providers.values()].some(({ metatype }) => collectedBy(metatype) === document),
  );
}

/** Forwards all but the lifecycle hooks to the repository. */
function standIn(repository: () => object): object {
  return new Proxy(
    {},
    {
      getPrototypeOf: () => Reflect.getPrototypeOf(repository()),
      set: (_target, name, value) => Reflect.set(repository(), name, value),
      get(_target, name) {
        const member: unknown = HOOKS.includes(name) ? undefined : Reflect.get(repository(), name);
        return typeof member === 'function' && name !== 'constructor' ? member.bind(repository()) : member;
      },
    },
  );
}
