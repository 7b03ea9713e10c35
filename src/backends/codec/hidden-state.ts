/** Comments and literals, in which a `#` means nothing. */
const NOT_CODE =
  /\/\/.*|\/\*[^]*?\*\/|(["'`])(?:\\[^]|(?!\1)[^\\])*\1|(?<=(?:[=(,:&|!?[>]|\breturn)\s*)\/(?:\\.|[^\\/\n])+\//g;
/** The declaration of a private field of instances: not a use, a method or a static one. */
const PRIVATE_FIELD = /(?<!\.|\bstatic\s+)#[\p{ID_Start}_$][\p{ID_Continue}$]*(?=\s*[=;}]|[ \t]*\r?\n)/u;
/** The same in a WeakMap: by hand, or as TypeScript, Babel, SWC and esbuild compile it for older targets. */
const WEAK_FIELD = /(?:\.set|_classPrivateFieldInitSpec|_class_private_field_init|__privateAdd)\(this\s*,/;

const verdicts = new WeakMap<object, boolean>();

/** The language's and the platform's classes have a read-only tag. Those of applications use a getter or a field. */
function isBuiltIn(prototype: object): boolean {
  return Object.getOwnPropertyDescriptor(prototype, Symbol.toStringTag)?.writable === false;
}

/** No reflection shows private fields, so the class's source is read. */
function declaresHiddenFields(prototype: object): boolean {
  const maker: unknown = Object.getOwnPropertyDescriptor(prototype, 'constructor')?.value;
  if (typeof maker !== 'function') return false;
  const code = Function.prototype.toString.call(maker).replace(NOT_CODE, '');
  return code.includes('[native code]') || PRIVATE_FIELD.test(code) || WEAK_FIELD.test(code);
}

function hidesState(prototype: object): boolean {
  let verdict = verdicts.get(prototype);
  if (verdict === undefined) {
    const parent = Object.getPrototypeOf(prototype) as object | null;
    // The last in the chain is some realm's `Object.prototype`.
    verdict = parent !== null && (isBuiltIn(prototype) || declaresHiddenFields(prototype) || hidesState(parent));
    verdicts.set(prototype, verdict);
  }
  return verdict;
}

function isIterator(value: object): boolean {
  return 'next' in value && (Symbol.iterator in value || Symbol.asyncIterator in value);
}

/** For an instance with no enumerable field: whether it holds something all the same. */
export function hasHiddenState(instance: object): boolean {
  return (
    Reflect.ownKeys(instance).some((key) => key !== Symbol.toStringTag) ||
    isIterator(instance) ||
    hidesState(Object.getPrototypeOf(instance) as object)
  );
}

const BYTES = 'Send its bytes as a Buffer';
const REMEDIES = new Map([
  ['URLSearchParams', 'Send its toString()'],
  ['Headers', 'Send an array of its entries'],
  ['FormData', 'Send an array of its entries'],
  ['Response', 'Send its status or its body'],
  ['Blob', BYTES],
  ['File', BYTES],
  ['DataView', BYTES],
  ['SharedArrayBuffer', BYTES],
  ['ReadableStream', BYTES],
]);

/** Why such an instance is refused, and what to do. `isListed`: its class is in `classes`. */
export function explainHiddenState(instance: object, isListed: boolean): [reason: string, remedy: string] {
  if (isIterator(instance)) return ['it is an iterator', 'Send an array of its items'];
  const tag = Object.prototype.toString.call(instance).slice('[object '.length, -1);
  const kind = tag === 'Object' ? instance.constructor?.name || 'its class' : tag;
  const general = isListed
    ? 'Give it public fields, or take it out of "classes" and give it a toJSON()'
    : 'Send plain data in its place, or give it a toJSON()';
  return [`${kind} keeps its state in no public field, so it would arrive empty`, REMEDIES.get(tag) ?? general];
}
