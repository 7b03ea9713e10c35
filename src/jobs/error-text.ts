import type { StoredError } from '../backends/contract/job-store.js';

const indented = (line: string): string => `  ${line}`;

/** An odd name is quoted, because it starts a line. */
function headOf({ name, message, code }: StoredError): string {
  const shownName = /^[\w$.]+$/.test(name) ? name : JSON.stringify(name);
  return `${shownName}${message && `: ${message}`}${code === undefined || message.includes(code) ? '' : ` (${code})`}`;
}

/** The lines of its stack that follow the message. */
function framesOf({ message, stack }: StoredError): string[] {
  if (!stack) return [];
  const at = stack.indexOf(message);
  const lines =
    at < 0
      ? stack.split('\n')
      : stack
          .slice(at + message.length)
          .split('\n')
          .slice(1);
  return lines.map((line) => `    ${line.trimStart()}`);
}

/** An error with its causes and parts, for people. Only the first line starts at the margin. */
export function errorLines(error: StoredError, { stacks }: { stacks: boolean }): string[] {
  const linesOf = (each: StoredError, label: string): string[] => {
    const [first, ...rest] = headOf(each).split('\n');
    return [
      label + first,
      ...rest.map((line) => `    ${line}`),
      ...(stacks ? framesOf(each) : []),
      ...(each.errors ?? []).flatMap((part, index) => linesOf(part, `part ${index + 1}: `)).map(indented),
      ...(each.cause ? linesOf(each.cause, 'caused by ').map(indented) : []),
    ];
  };
  return linesOf(error, '');
}

/** The first line of the innermost cause, or of the first part's. Undefined if `told` has its message already. */
export function rootCauseLine(error: StoredError, told = error.message): string | undefined {
  let root = error;
  for (let inner; (inner = root.cause ?? root.errors?.[0]) && inner.name !== 'Omitted';) root = inner;
  return root === error || (root.message && told.includes(root.message)) ? undefined : headOf(root).split('\n')[0];
}
