import { spawnSync } from 'node:child_process';
import { expect, test } from '@jest/globals';

function run(code, env = {}) {
  const source = `import { Deeme, EventEmitter } from './src/index.ts';\n${code}`;
  const args = ['--import', 'tsx', '--input-type=module', '--eval', source];
  return spawnSync(process.execPath, args, { encoding: 'utf8', env: { ...process.env, ...env }, timeout: 50_000 });
}

test('a cancelled future is never an unhandled rejection, while an error in its chain still is', () => {
  const { stdout } = run(`
    process.on('unhandledRejection', (error) => console.log(error.message));
    const emitter = new EventEmitter();
    const future = emitter.onceFuture('x');
    future.then(String).finally(String);
    future.cancel();
    future.then(String);
    emitter.oncePromise('x').then(String);
    emitter.reset();
    emitter.onceFuture('x').then(() => { throw new Error('a real bug'); });
    emitter.emit('x');
  `);
  expect(stdout).toBe('a real bug\n');
});

test('DEEME_DEBUG traces subscribes, emits, claims and retries, without payloads', () => {
  const code = `
    class Cat extends EventEmitter {}
    const cat = new Cat();
    cat.on('purr', () => {});
    cat.emit('purr', 'secret');
    const deeme = new Deeme();
    await deeme.catch(() => {});
    await deeme.on('roar', () => JSON.parse('{'), { name: 'tiger', attempts: 2, backoff: 0 });
    await deeme.emit('roar', 'secret');
    await deeme.drain();
  `;
  const { stderr, status } = run(code, { DEEME_DEBUG: '1' });
  expect(status).toBe(0);
  for (const line of [
    'subscribe "purr" in Cat',
    'emit "purr" in Cat (1 subscribers)',
    'emit "roar" in Deeme (1 subscribers)',
    'claim "deeme:',
    'retry Handler "tiger"',
  ]) {
    expect(stderr).toContain(line);
  }
  expect(stderr).not.toContain('secret');
  expect(run(code).stderr).toBe('');
});
