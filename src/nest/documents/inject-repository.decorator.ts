import { Inject } from '@nestjs/common';
import { type DocumentClass, metadataOf } from '../../documents/model-metadata.js';

/** The injection token of a document's repository, for `overrideProvider` and factories. */
export function getRepositoryToken(document: DocumentClass): symbol {
  return metadataOf(document).repositoryToken;
}

/** Injects the document's collection class if the application has one, else its plain `Repository`. */
export function InjectRepository(document: DocumentClass): PropertyDecorator & ParameterDecorator {
  return Inject(getRepositoryToken(document));
}
