import { isThenable } from '../emitter/listener-errors.js';
import { isRecord, rule } from './options.js';
import { printable } from './printable.js';

/** Nest's `Logger` and `console` both fit. */
export interface DeemeLogger {
  warn(message: string): void;
  error(message: string, stack?: string): void;
}

export const aLogger = rule(
  'an object with warn() and error()',
  (value) => isRecord(value) && typeof value.warn === 'function' && typeof value.error === 'function',
);

export const consoleLogger: DeemeLogger = {
  warn: (message) => console.warn(`[Deeme] ${message}`),
  error: (message, stack) => console.error(`[Deeme] ${message}${stack ? `\n${stack}` : ''}`),
};

function oneLine(message: string): string {
  return printable(message.replaceAll('\n', '\\n'));
}

/** Keeps each message to one line, whatever it quotes. If `logger` throws or rejects, the console gets the line. */
export function guarded(logger: DeemeLogger): DeemeLogger {
  const write = (
    line: (to: DeemeLogger) => unknown,
    [to, ...others]: DeemeLogger[] = [logger, consoleLogger],
  ): void => {
    if (!to) return;
    try {
      const written = line(to);
      if (isThenable(written)) written.then(undefined, () => write(line, others));
    } catch {
      write(line, others);
    }
  };
  return {
    warn: (message) => write((to) => to.warn(oneLine(message))),
    error: (message, stack) => write((to) => to.error(oneLine(message), stack?.split('\n').map(printable).join('\n'))),
  };
}
