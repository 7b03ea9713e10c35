import { openSync, readdirSync, readFileSync, writeSync } from 'node:fs';
import { join } from 'node:path';

/** Milliseconds on the machine's monotonic clock, which all processes share and no skew touches. */
export const now = () => Number(process.hrtime.bigint() / 1000n) / 1000;

/** Writes to the ledger of `fields.run`. Each line reaches the kernel before the caller goes on, so SIGKILL loses none. */
export function openLedger(folder) {
  const files = {};
  return (what, { run, ...fields }) => {
    files[run] ??= openSync(join(folder, `${run}.${process.pid}.ledger`), 'a');
    writeSync(files[run], `${JSON.stringify({ what, at: now(), pid: process.pid, ...fields })}\n`);
  };
}

export function readLedgers(folder, run) {
  return readdirSync(folder)
    .filter((name) => name.startsWith(`${run}.`) && name.endsWith('.ledger'))
    .flatMap((name) => readFileSync(join(folder, name), 'utf8').split('\n').slice(0, -1))
    .map((line) => JSON.parse(line))
    .sort((a, b) => a.at - b.at);
}
