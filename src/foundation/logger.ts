import { isRecord, rule } from './options.js';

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
