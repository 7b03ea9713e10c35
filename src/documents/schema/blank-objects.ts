import { lineageOf } from './prop-metadata.js';

/**
 * Makes the objects that stored fields are then defined on. A class that only declares those fields is not constructed:
 * making a declared property read-only costs three times what defining it afresh does, and most of a read.
 */
export function blankObjectsOf(owner: new () => object, isStored: (name: PropertyKey) => boolean): () => object {
  // Any doubt, such as a "#" in a string, leads to the constructor.
  const isPlain = (each: object): boolean =>
    /^class\b(?![^]*(#|constructor))/.test(Function.prototype.toString.call(each));
  const onlyDeclares = lineageOf(owner).every(isPlain) && Reflect.ownKeys(new owner()).every(isStored);
  return onlyDeclares ? () => Object.create(owner.prototype as object) as object : () => new owner();
}
