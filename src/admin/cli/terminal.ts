import { createInterface } from 'node:readline';
import { types } from 'node:util';
import { withoutPasswords } from '../../backends/mongo/storage-error.js';
import { DeemeError } from '../../emitter/deeme-error.js';
import { printable } from '../../foundation/printable.js';

export interface Streams {
  readonly stdin: NodeJS.ReadableStream & { readonly isTTY?: boolean };
  readonly stdout: NodeJS.WritableStream;
  readonly stderr: NodeJS.WritableStream;
}

/** Payloads hold values that JSON would drop or refuse. */
function asJson(_key: string, value: unknown): unknown {
  if (typeof value === 'bigint' || types.isRegExp(value)) return String(value);
  if (types.isMap(value) || types.isSet(value)) return [...value];
  return types.isNativeError(value) ? { ...value, name: value.name, message: value.message } : value;
}

/** All that the command prints goes through here, so stored text is never taken for an escape sequence. */
export class Terminal {
  constructor(private readonly streams: Streams) {}

  print(lines: readonly string[]): void {
    this.streams.stdout.write(`${lines.map(printable).join('\n')}\n`);
  }

  printJson(value: unknown): void {
    this.print(JSON.stringify(value, asJson, 2).split('\n'));
  }

  /** A mistyped command line can put the URI anywhere in a message. */
  complain(message: string): void {
    this.streams.stderr.write(`deeme: ${printable(withoutPasswords(message))}\n`);
  }

  /** Resolves only on a yes. `action` is an imperative, as in "Remove 3 jobs". */
  async confirm(action: string): Promise<void> {
    const { stdin, stderr } = this.streams;
    if (!stdin.isTTY) {
      throw new DeemeError('NOT_CONFIRMED', `${action}? There is no terminal to ask. Add --yes to go ahead.`);
    }
    stderr.write(`${printable(action)}? This cannot be undone. [y/N] `);
    const reader = createInterface({ input: stdin, terminal: false });
    const answer = await new Promise<string>((resolve) =>
      reader.once('line', resolve).once('close', () => resolve('')),
    );
    reader.close();
    if (!/^y(es)?$/i.test(answer.trim())) throw new DeemeError('NOT_CONFIRMED', 'Nothing was changed.');
  }
}
