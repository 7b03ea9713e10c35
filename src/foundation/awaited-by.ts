import { afterMicrotasks } from './after-microtasks.js';

function namesOnStack(): string[] {
  const { prepareStackTrace, stackTraceLimit } = Error;
  try {
    Error.stackTraceLimit = Infinity;
    Error.prepareStackTrace = (_, sites): string[] => sites.map((site) => site.getFunctionName() ?? '');
    const names: unknown = new Error().stack;
    return Array.isArray(names) ? (names as string[]) : [];
  } finally {
    Object.assign(Error, { prepareStackTrace, stackTraceLimit });
  }
}

/**
 * The names of the functions that called the caller, or are waiting for it. It reads V8's asynchronous stack, and so
 * costs nothing until asked. AsyncLocalStorage would slow every promise of the application before Node 24. The stack
 * ends at a promise that has two takers.
 */
export async function callerNames(): Promise<string[]> {
  const calling = namesOnStack();
  // The callers attach to this promise only once it has been returned, each a few microtasks after the last.
  await new Promise<void>(afterMicrotasks);
  return [...calling, ...namesOnStack()];
}
