import { quote } from '../../foundation/options.js';

/** A value that does not fit. It collects its path on the way up, and the caller turns it into a public error. */
export class FieldFault {
  private readonly path: (string | number)[] = [];

  /** `problem` follows the field's name in a sentence, and never shows the value. */
  constructor(
    private readonly problem: string,
    readonly errorOptions?: { cause: unknown },
  ) {}

  get field(): string | undefined {
    return this.path.length > 0 ? this.path.join('.') : undefined;
  }

  /** Returns `error`, which now lies under `segment` if it is a fault. */
  static under(segment: string | number, error: unknown): unknown {
    if (error instanceof FieldFault) error.path.unshift(segment);
    return error;
  }

  describe(): string {
    const sentence = `${this.field === undefined ? 'it' : `field ${quote(this.field)}`} ${this.problem}`;
    return /[.?!]$/.test(sentence) ? sentence : `${sentence}.`;
  }
}

export function wrongType(expected: string, value: unknown): FieldFault {
  const kind = Array.isArray(value) ? 'array' : value === null ? 'null' : typeof value;
  return new FieldFault(`must be ${expected}; the ${kind} there is not one`);
}

export function thrownBy(culprit: string, error: unknown): FieldFault {
  return new FieldFault(`fails ${culprit}: ${(error as Error | undefined)?.message ?? String(error)}`, {
    cause: error,
  });
}
