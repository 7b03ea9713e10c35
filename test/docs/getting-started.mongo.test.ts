import { execFile, spawn } from 'node:child_process';
import { mkdirSync, mkdtempSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { afterAll, expect, test } from '@jest/globals';
import { freePort } from '../../scripts/free-port.js';
import { findMongod } from '../../scripts/mongod.js';
import { until } from '../support/waiting.js';
import { blocksOf, read, ROOT } from './pages.js';

const PACKAGE = fileURLToPath(ROOT);
const NEST = join(PACKAGE, 'node_modules/@nestjs/cli/bin/nest.js');
// Nothing is installed: the project lies inside the package, and finds Nest and Mongoose in its node_modules.
const OFFLINE = ['--skip-install', '--skip-git', '--skip-tests', '--skip-skills', '--no-observe', '--no-interactive'];
// The page's own URI must be the one that is used.
const env = { ...process.env, MONGO_URL: undefined };

mkdirSync(join(PACKAGE, '.cache'), { recursive: true });
const folder = mkdtempSync(join(PACKAGE, '.cache', 'getting-started-'));
const project = join(folder, 'shop');
const started = [];

const run = (file, args, cwd = project) =>
  promisify(execFile)(file, args, { cwd, env, timeout: 120_000 }).then(
    ({ stdout }) => stdout,
    (error) => Promise.reject(new Error(`${error.message}\n${error.stdout}`)),
  );

function start(file, args) {
  const child = spawn(file, args, { cwd: project, env });
  const exited = new Promise((resolve) => child.once('close', resolve));
  let output = '';
  for (const stream of [child.stdout, child.stderr]) stream.on('data', (text) => (output += text));
  const program = {
    async prints(text) {
      await until(() => output.includes(text) || child.exitCode !== null, 60_000);
      expect(output).toContain(text);
    },
    stop(signal) {
      child.kill(signal);
      return exited;
    },
  };
  started.push(program);
  return program;
}

afterAll(async () => {
  await Promise.all(started.map((program) => program.stop('SIGKILL')));
  rmSync(folder, { recursive: true, force: true });
});

test('the files and commands of the page lead to a second process that hears an event', async () => {
  const ports = { 27017: await freePort(), 3000: await freePort() };
  const page = read('docs/getting-started.md').replace(/\b(27017|3000)\b/g, (port) => ports[port]);
  const commands = blocksOf(page, 'sh').flatMap(({ code }) => code.trim().split('\n'));
  /** The arguments of the page's next command, which must begin with `words`. */
  const next = (words) => {
    const command = commands.shift();
    expect(command.slice(0, words.length)).toBe(words);
    return command.slice(words.length).split(' ').filter(Boolean);
  };
  const curl = async ([url, flag, body]) => {
    expect(flag).toBe('-d');
    expect((await fetch(url, { method: 'POST', body: new URLSearchParams(body) })).status).toBe(201);
  };
  const node = process.execPath;

  await run(node, [NEST, ...next('npx @nestjs/cli'), ...OFFLINE], folder);
  next('cd shop');
  const { name, version } = JSON.parse(read('package.json'));
  next(`npm install ./${name}-${version}.tgz`);
  mkdirSync(join(project, 'node_modules'));
  symlinkSync(PACKAGE, join(project, 'node_modules', name));
  for (const { file, code } of [...blocksOf(page, 'js'), ...blocksOf(page, 'ts')])
    writeFileSync(join(project, file), code);

  await run('mkdir', next('mkdir'));
  await start((await findMongod()).systemBinary, next('mongod')).prints('Waiting for connections');
  const initiate = next('node');
  expect(await run(node, initiate)).toContain('ready');
  next('npm run build');
  const [, again] = await Promise.all([run(node, [NEST, 'build']), run(node, initiate)]);
  expect(again).toContain('ready');

  const mailerArgs = next('node');
  const [mailer, shop] = [start(node, mailerArgs), start(node, next('node'))];
  await Promise.all([mailer.prints('The mailer is listening.'), shop.prints('The shop is open.')]);
  await curl(next('curl'));
  await mailer.prints('Sending a receipt for tea.');

  await mailer.stop('SIGINT');
  await curl(next('curl'));
  const stats = await run(node, [join(PACKAGE, 'dist/admin/cli/bin.js'), ...next('npx deeme')]);
  expect(stats).toMatch(/mailer\/Receipts\.send +event +1 /);
  await start(node, mailerArgs).prints('Sending a receipt for cake.');
  expect(commands).toEqual([]);
}, 180_000);
