import { execFile, spawn } from 'node:child_process';
import { promisify } from 'node:util';

const TIME_LIMIT = 500_000;

/** What npm tells its own scripts would point an inner npm at this checkout. */
const OUTSIDE = Object.fromEntries(
  Object.entries(process.env).filter(([name]) => !/^npm_(package|config_local|config_prefix|lifecycle)/.test(name)),
);

/** Never synchronous: this process also reads mongod's log, and mongod stalls when that pipe is full. */
export async function run(cwd, command, args, env = {}) {
  try {
    return (await promisify(execFile)(command, args, { cwd, env: { ...OUTSIDE, ...env }, timeout: TIME_LIMIT })).stdout;
  } catch (error) {
    throw new Error(`${command} ${args.join(' ')} failed:\n${error.stdout}${error.stderr}`, { cause: error });
  }
}

export function install(cwd, packages) {
  return run(cwd, 'npm', ['install', '--prefer-offline', '--no-audit', '--no-fund', ...packages]);
}

/** Runs `npm start`, hands the address that it prints to `use`, and stops it. */
export async function whileStarted(cwd, env, use) {
  // In a process group of its own, because the app is npm's great-grandchild.
  const child = spawn('npm', ['start'], { cwd, env: { ...OUTSIDE, ...env }, detached: true });
  const closed = new Promise((resolve) => child.once('close', resolve));
  const stop = () => child.exitCode === null && child.signalCode === null && process.kill(-child.pid, 'SIGKILL');
  const timer = setTimeout(stop, TIME_LIMIT);
  let output = '';
  try {
    const url = await new Promise((resolve, reject) => {
      child.stderr.on('data', (text) => (output += text));
      child.stdout.on('data', (text) => {
        const found = /Listening at (\S+)\.\n/.exec((output += text));
        if (found) resolve(found[1]);
      });
      closed.then(() => reject(new Error(`npm start ended:\n${output}`)));
    });
    await use(url);
  } finally {
    clearTimeout(timer);
    stop();
    await closed;
  }
}
