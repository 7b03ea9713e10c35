import { Inject } from '@nestjs/common';
import type { BaseDocument } from './base-document.js';
import { invalidModel } from './errors.js';
import { Meerkat } from './meerkat.js';
import { COLLECTION, type DocumentClass, documentClassOf } from './model-metadata.js';
import { Repository } from './repository.js';

const INJECTED = 'deeme:meerkat';

/** Marks a subclass of `Repository` as the repository of `document`. It is injectable, and may inject. */
export function Collection<T extends BaseDocument>(
  document: DocumentClass<T>,
): <Collected extends BaseDocument>(
  target: (new (...dependencies: never[]) => Repository<Collected>) & (T extends Collected ? unknown : never),
) => void {
  return (target) => {
    if (!(target.prototype instanceof Repository)) throw invalidModel(`${target.name} must extend Repository.`);
    Reflect.defineMetadata(COLLECTION, documentClassOf(document), target);
    // Injected as a property, so that the class's own constructor has nothing to pass on, in whatever module it is.
    Object.defineProperty(target.prototype, INJECTED, {
      set(this: Repository<T>, meerkat: Partial<Meerkat>) {
        // A test's mock may lack it.
        meerkat.adopt?.(this);
      },
    });
    Inject(Meerkat)(target.prototype, INJECTED);
  };
}
