import { openSync, readdirSync, readFileSync, writeSync } from 'node:fs';
import { join } from 'node:path';

/** Milliseconds on the machine's monotonic clock, which all processes share and no skew touches. */
export const now = () => Number(process.hrtime.bigint() / 1000n) / 1000;

/** Each line reaches the kernel before the caller goes on, so SIGKILL loses none. */
export function openLedger(folder) {
  const file = openSync(join(folder, `${process.pid}.ledger`), 'a');
  return (what, fields) =>
    void writeSync(file, `${JSON.stringify({ what, at: now(), pid: process.pid, ...fields })}\n`);
}

export function readLedgers(folder) {
  return readdirSync(folder)
    .filter((name) => name.endsWith('.ledger'))
    .flatMap((name) => readFileSync(join(folder, name), 'utf8').split('\n').slice(0, -1))
    .map((line) => JSON.parse(line))
    .sort((a, b) => a.at - b.at);
}
