import { spawn, spawnSync } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { freePort } from '../scripts/free-port.js';

/** Starts Redis on loopback, with an append-only file that is synced each second. */
export async function startRedis() {
  const version = /v=(\S+)/.exec(spawnSync('redis-server', ['--version'], { encoding: 'utf8' }).stdout ?? '')?.[1];
  if (!version)
    throw new Error('BullMQ needs redis-server on the PATH: "apt-get install redis-server" or "brew install redis".');
  const dir = mkdtempSync(join(tmpdir(), 'deeme-redis-'));
  const port = await freePort();
  const settings = { port, dir, bind: '127.0.0.1', appendonly: 'yes', appendfsync: 'everysec', save: '' };
  const child = spawn(
    'redis-server',
    Object.entries(settings).flatMap(([name, value]) => [`--${name}`, String(value)]),
  );
  const exited = new Promise((resolve) => child.once('exit', resolve));
  await new Promise((resolve, reject) => {
    child.stdout.on('data', (text) => String(text).includes('Ready to accept') && resolve());
    exited.then((code) => reject(new Error(`redis-server ended with code ${code}.`)));
  });
  async function stop() {
    child.kill('SIGKILL');
    await exited;
    rmSync(dir, { recursive: true, force: true });
  }
  return { port, version, stop };
}
