export type Trace = (message: string) => void;

/** Undefined unless DEEME_DEBUG is on, so that `trace?.(...)` does not even build its message. */
export function traceIfDebugging(): Trace | undefined {
  const setting = process.env.DEEME_DEBUG;
  if (!setting || setting === '0' || setting === 'false') return undefined;
  return (message) => void process.stderr.write(`[deeme] ${message}\n`);
}

export function showName(name: string | symbol): string {
  return typeof name === 'string' ? JSON.stringify(name) : String(name);
}
