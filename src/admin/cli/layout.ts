import { printable } from '../../foundation/printable.js';

export type Cell = string | number | undefined;

/** Numbers are set to the right. */
export function table(head: readonly string[], rows: readonly (readonly Cell[])[]): string[] {
  const texts = [head, ...rows].map((row) => row.map((cell) => printable(String(cell ?? '-'))));
  const widths = head.map((_, column) => texts.reduce((widest, row) => Math.max(widest, row[column]!.length), 0));
  const pad = (text: string, column: number): string =>
    typeof rows[0]?.[column] === 'number' ? text.padStart(widths[column]!) : text.padEnd(widths[column]!);
  return texts.map((row) => row.map(pad).join('  ').trimEnd());
}

const UNITS = [
  ['d', 864e5],
  ['h', 36e5],
  ['m', 6e4],
  ['s', 1e3],
] as const;

export function age(milliseconds: number | undefined): string | undefined {
  if (milliseconds === undefined) return undefined;
  const [unit, size] = UNITS.find(([, length]) => milliseconds >= 2 * length) ?? ['ms', 1];
  return `${Math.floor(milliseconds / size)}${unit}`;
}

/** Exact, where `age` rounds. */
export function period(milliseconds: number): string {
  const [unit, size] = UNITS.find(([, length]) => milliseconds % length === 0) ?? ['ms', 1];
  return `${milliseconds / size}${unit}`;
}

export function counted(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? '' : 's'}`;
}

export function listed(...remarks: (string | false)[]): string {
  return remarks.filter(Boolean).join(', ');
}

export function shortened(text: string, length: number): string {
  return text.length > length ? `${text.slice(0, length - 1)}…` : text;
}
