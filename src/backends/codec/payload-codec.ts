import { DeemeError } from '../../emitter/deeme-error.js';
import { invalidOption, quote } from '../../foundation/options.js';
import { revive } from './revive.js';
import { isPlainJson, Tagger } from './tagger.js';

export type PayloadClass = abstract new (...args: never[]) => object;

/** No JSON text starts with this. It marks a payload that holds tagged values. */
const TAGGED = '~';

/** Turns values into the text that every backend stores. docs/architecture.md describes the format. */
export class PayloadCodec {
  private readonly classesByName = new Map<string, PayloadClass>();
  private readonly namesByPrototype = new Map<unknown, string>();

  constructor(
    classes: readonly PayloadClass[] = [],
    private readonly maxBytes = Infinity,
  ) {
    for (const each of classes) {
      if (!each.name || (this.classesByName.get(each.name) ?? each) !== each) {
        throw invalidOption(`Each class in "classes" needs a name of its own, and ${quote(each.name)} is not one.`);
      }
      this.classesByName.set(each.name, each);
      this.namesByPrototype.set(each.prototype, each.name);
    }
  }

  /** `root` starts the path in an error. With `isList`, the outer array does not count as a level. */
  encode(value: unknown, root: string, isList = false): string {
    const depth = isList ? -1 : 0;
    const tooLarge = (size: string): DeemeError =>
      new DeemeError(
        'PAYLOAD_TOO_LARGE',
        `Cannot store ${root}: it takes ${size} bytes, and "maxPayloadBytes" is ${this.maxBytes}. ` +
          'Store it elsewhere and send its id, or raise the limit.',
      );
    const spend = (): (() => void) => {
      let values = 0;
      // Shared parts can make a small object enormous as a tree. Each value takes a byte at least.
      return () => {
        if (++values > this.maxBytes) throw tooLarge(`more than ${this.maxBytes}`);
      };
    };
    const text = isPlainJson(value, depth, spend())
      ? JSON.stringify(value)
      : TAGGED + JSON.stringify(new Tagger(this.namesByPrototype, root, spend()).tag(value, depth));
    if (text.length * 3 > this.maxBytes && Buffer.byteLength(text) > this.maxBytes) {
      throw tooLarge(String(Buffer.byteLength(text)));
    }
    return text;
  }

  decode(text: string): unknown {
    try {
      return text.startsWith(TAGGED) ? revive(JSON.parse(text.slice(1)), this.classesByName) : JSON.parse(text);
    } catch {
      // JSON.parse quotes the text in its error, so that is not kept as the cause.
      throw new DeemeError('PAYLOAD_CORRUPT', 'A stored payload cannot be read: it was changed outside this package.');
    }
  }
}
