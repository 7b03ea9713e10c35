import type { LoggerService } from '@nestjs/common';

function print(message: unknown, ...rest: unknown[]): void {
  console.log(`[${String(rest.at(-1))}] ${String(message)}`);
}

/** One short line for each thing that happens, without the lines of Nest's boot. */
export const logger: LoggerService = {
  log(message: unknown, context: unknown): void {
    if (context === 'Shop' || context === 'Warehouse') print(message, context);
  },
  warn: print,
  error: print,
};
