function isOnStack(names: readonly string[]): boolean {
  const { prepareStackTrace, stackTraceLimit } = Error;
  try {
    Error.stackTraceLimit = Infinity;
    Error.prepareStackTrace = (_, sites): boolean => sites.some((site) => names.includes(site.getFunctionName() ?? ''));
    return (new Error().stack as unknown) === true;
  } finally {
    Object.assign(Error, { prepareStackTrace, stackTraceLimit });
  }
}

/**
 * Whether a function with one of these names called the caller, or is waiting for it. It reads V8's asynchronous
 * stack, and so costs nothing until asked. AsyncLocalStorage would slow every promise of the application before Node 24.
 */
export async function isAwaitedBy(names: readonly string[]): Promise<boolean> {
  if (isOnStack(names)) return true;
  // The callers attach to this promise only once it has been returned.
  await Promise.resolve();
  return isOnStack(names);
}
