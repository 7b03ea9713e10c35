import { fieldOf, isError, messageOf } from '../emitter/thrown.js';
import { traceIfDebugging } from '../emitter/trace.js';
import { type DeemeLogger, guarded } from '../foundation/logger.js';
import { errorLines, rootCauseLine } from './error-text.js';
import { toStoredError } from './stored-error.js';

/** An outage fails every poll. Each kind of trouble is logged at most this often. */
const REPEAT_AFTER = 30_000;

function linesOf(error: Error): [message: string, stack: string] {
  const cause = fieldOf(error, 'cause');
  // The stack of our own wrapper would only lead into this package.
  const stored = toStoredError(fieldOf(error, 'code') === 'HANDLER_FAILED' && isError(cause) ? cause : error);
  const message = messageOf(error);
  const root = rootCauseLine(stored, message);
  return [root ? `${message} (caused by ${root})` : message, errorLines(stored, { stacks: true }).join('\n')];
}

/** Where errors go when no caller waits for them. None of its methods throws. */
export class Reporter {
  readonly trace = traceIfDebugging();
  readonly logger: DeemeLogger;
  /** Answers whether an `error` listener took the failure. */
  listener: ((error: Error) => boolean) | undefined;
  private readonly quietUntil = new Map<string, number>();
  /** An outage fails a flood of calls with one error, which is put into words once. */
  private readonly outageLines = new WeakMap<Error, ReturnType<typeof linesOf>>();

  constructor(logger: DeemeLogger) {
    this.logger = guarded(logger);
  }

  failure(error: Error): void {
    if (!this.listener?.(error)) this.log(error);
  }

  log(error: Error): void {
    const lines = this.outageLines.get(error) ?? linesOf(error);
    if (fieldOf(fieldOf(error, 'cause'), 'code') === 'UNREACHABLE') this.outageLines.set(error, lines);
    this.logger.error(...lines);
  }

  /** A background call failed, and will be made again. `doing` completes "Could not ...". */
  trouble(doing: string, error: unknown): void {
    const now = performance.now();
    if (now < (this.quietUntil.get(doing) ?? 0)) return;
    this.quietUntil.set(doing, now + REPEAT_AFTER);
    this.logger.warn(`Could not ${doing}, and will try again. ${messageOf(error)}`);
  }
}
