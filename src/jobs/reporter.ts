import { isError, messageOf } from '../emitter/listener-errors.js';
import { traceIfDebugging } from '../emitter/trace.js';
import type { DeemeLogger } from '../foundation/logger.js';

/** An outage fails every poll. Each kind of trouble is logged at most this often. */
const REPEAT_AFTER = 30_000;

/** Where errors go when no caller waits for them. None of its methods throws. */
export class Reporter {
  readonly trace = traceIfDebugging();
  /** Answers whether an `error` listener took the failure. */
  listener: ((error: Error) => boolean) | undefined;
  private readonly quietUntil = new Map<string, number>();

  constructor(readonly logger: DeemeLogger) {}

  failure(error: Error): void {
    if (!this.listener?.(error)) this.log(error);
  }

  log(error: Error): void {
    this.logger.error(error.message, isError(error.cause) ? error.cause.stack : error.stack);
  }

  /** A background call failed, and will be made again. `doing` completes "Could not ...". */
  trouble(doing: string, error: unknown): void {
    const now = performance.now();
    if (now < (this.quietUntil.get(doing) ?? 0)) return;
    this.quietUntil.set(doing, now + REPEAT_AFTER);
    this.logger.warn(`Could not ${doing}, and will try again. ${messageOf(error)}`);
  }
}
