import { fork } from 'node:child_process';
import { once } from 'node:events';

/** Starts worker-process.js, and resolves to a function that runs one of its commands. */
export async function startWorkerProcess() {
  const child = fork(new URL('worker-process.js', import.meta.url), { execArgv: [] });
  child.once('exit', (code) => process.exit(code || 1));
  await once(child, 'message');
  return (...command) => (child.send(command), once(child, 'message'));
}
