import { fork } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { afterEach } from '@jest/globals';

const ROOT = fileURLToPath(new URL('../..', import.meta.url));

/**
 * Starts a TypeScript program that uses `serve` from ./serve.ts, as a process of its own.
 * - `call(name, ...args)` runs one of its commands.
 * - `reports` holds what it has passed to `report`.
 * - `exited` resolves to its exit code, or to the signal that ended it.
 */
export function startProgram(url, { env = {}, execArgv = [] } = {}) {
  const child = fork(fileURLToPath(url), {
    cwd: ROOT,
    execArgv: [...(String(url).endsWith('.js') ? [] : ['--import', 'tsx']), ...execArgv],
    env: { ...process.env, ...env },
    serialization: 'advanced',
    stdio: ['ignore', 'pipe', 'pipe', 'ipc'],
  });
  const calls = new Map();
  let announce;
  const listening = new Promise((resolve) => (announce = resolve));
  let callCount = 0;
  const program = {
    child,
    reports: [],
    output: '',
    exited: new Promise((resolve) => child.once('close', (code, signal) => resolve(code ?? signal))),
    async call(name, ...args) {
      const died = program.exited.then((how) =>
        Promise.reject(new Error(`The program ended (${how}): ${program.output}`)),
      );
      await Promise.race([listening, died]);
      const id = callCount++;
      child.send({ id, name, args }, () => {});
      return Promise.race([died, new Promise((resolve, reject) => calls.set(id, { resolve, reject }))]);
    },
    kill(signal = 'SIGKILL') {
      child.kill(signal);
      return program.exited;
    },
  };
  for (const stream of [child.stdout, child.stderr]) stream.on('data', (text) => (program.output += text));
  child.on('message', (message) => {
    if ('report' in message) program.reports.push(message.report);
    else if ('listening' in message) announce();
    else if ('error' in message) calls.get(message.id).reject(Object.assign(new Error(), message.error));
    else calls.get(message.id).resolve(message.result);
    calls.delete(message.id);
  });
  return program;
}

/** `startProgram`, for programs that are killed when their test ends. Call it inside a `describe`, or at the top. */
export function usePrograms() {
  const running = [];
  afterEach(() => Promise.all(running.splice(0).map((program) => program.kill())));
  return (url, options) => {
    running.push(startProgram(url, options));
    return running.at(-1);
  };
}
