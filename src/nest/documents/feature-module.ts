import { type DynamicModule, Inject, Module, type ModuleMetadata, type Provider } from '@nestjs/common';
import { Meerkat } from '../../documents/meerkat.js';
import { collectedBy, documentClassOf, metadataOf, type ModelClass } from '../../documents/model-metadata.js';
import { checkOptions, invalidOption, rule, type Rules } from '../../foundation/options.js';
import { repositoryProvider } from './repository-provider.js';

/** What the collection classes inject, beside the providers of global modules and each other. */
export type FeatureOptions = Pick<ModuleMetadata, 'imports' | 'providers'>;

const anArray = rule('an array', Array.isArray);
const RULES: Rules<FeatureOptions> = { imports: anArray, providers: anArray };

const MODELS = Symbol('models');

@Module({})
class DeemeFeatureModule {
  constructor(@Inject(Meerkat) meerkat: Partial<Meerkat>, @Inject(MODELS) models: readonly ModelClass[]) {
    // A request-scoped collection class has no instance at boot, and its indexes are due all the same.
    for (const model of models) meerkat.collection?.(documentClassOf(model));
  }
}

@Module({})
class DeemeCollectionsModule {}

/**
 * Two modules. The inner one builds the repositories, and is global only for a private token of each collection class:
 * through it, a module that lists just the document gets that class too. The outer one gives them their public tokens.
 */
export function featureModule(models: readonly ModelClass[], options: FeatureOptions = {}): DynamicModule {
  if (!Array.isArray(models)) throw invalidOption('DeemeModule.forFeature() needs an array of classes.');
  checkOptions('DeemeModule.forFeature()', options, RULES);
  const collections = [...new Set<ModelClass>(models)].filter(collectedBy);
  const documents = [...new Set(models.map(documentClassOf))];
  const plain = documents.filter((document) => !collections.some((each) => collectedBy(each) === document));

  const alias = (provide: symbol | ModelClass, useExisting: symbol | ModelClass): Provider => ({
    provide,
    useExisting,
  });
  const privateTokens = collections.map((each) => metadataOf(each).collectionToken);
  const repositories = [
    ...plain.map(repositoryProvider),
    ...collections.map((each) => alias(metadataOf(each).repositoryToken, each)),
  ];
  const inner: DynamicModule = {
    module: DeemeCollectionsModule,
    global: true,
    imports: options.imports,
    providers: [
      ...(options.providers ?? []),
      ...(collections as Provider[]),
      ...collections.map((each, index) => alias(privateTokens[index]!, each)),
      ...repositories,
    ],
    exports: privateTokens,
  };
  return {
    module: DeemeFeatureModule,
    imports: collections.length > 0 ? [inner] : [],
    providers: [
      { provide: MODELS, useValue: models },
      ...collections.map((each, index) => alias(each, privateTokens[index]!)),
      ...repositories,
    ],
    exports: [...collections, ...documents.map((document) => metadataOf(document).repositoryToken)],
  };
}
