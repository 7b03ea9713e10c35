import { execFile } from 'node:child_process';
import { cpSync, existsSync, mkdirSync, mkdtempSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { promisify } from 'node:util';
import { afterAll, beforeAll, describe, expect, test } from '@jest/globals';
import { throwAwayUri } from '../support/backends.js';

const ROOT = fileURLToPath(new URL('../..', import.meta.url));
const folder = mkdtempSync(join(tmpdir(), 'deeme-package-'));
const repository = join(folder, 'repository');
const sources = { 'the git URL': `git+${pathToFileURL(repository)}` };

/** Never synchronous: this process also reads mongod's log, and mongod stalls when that pipe is full. */
async function run(cwd, command, args, env = {}) {
  // What npm tells its own scripts would point the inner npm at this checkout.
  const outside = Object.fromEntries(
    Object.entries(process.env).filter(([name]) => !/^npm_(package|config_local|config_prefix|lifecycle)/.test(name)),
  );
  try {
    return (await promisify(execFile)(command, args, { cwd, env: { ...outside, ...env }, timeout: 500_000 })).stdout;
  } catch (error) {
    throw new Error(`${command} ${args.join(' ')} failed:\n${error.stdout}${error.stderr}`, { cause: error });
  }
}

beforeAll(async () => {
  // A copy, so that uncommitted changes are tested and this checkout's build is left alone.
  const files = (await run(ROOT, 'git', ['ls-files', '--cached', '--others', '--exclude-standard'])).trim().split('\n');
  for (const file of files.filter((name) => existsSync(join(ROOT, name))))
    cpSync(join(ROOT, file), join(repository, file));
  await run(repository, 'git', ['init']);
  await run(repository, 'git', ['add', '.']);
  await run(repository, 'git', ['-c', 'user.name=test', '-c', 'user.email=test@example.com', 'commit', '-m', 'Copy']);
  symlinkSync(join(ROOT, 'node_modules'), join(repository, 'node_modules'));
  sources['the tarball'] = join(
    folder,
    (await run(repository, 'npm', ['pack', '--silent', '--pack-destination', folder])).trim().split('\n').at(-1),
  );
}, 300_000);

afterAll(() => rmSync(folder, { recursive: true, force: true }), 120_000);

test('publint finds nothing, and @arethetypeswrong/cli only what docs/reference.md explains', async () => {
  expect(await run(ROOT, 'npx', ['publint', sources['the tarball'], '--strict'])).toContain('All good');
  expect(await run(ROOT, 'npx', ['attw', sources['the tarball'], '--ignore-rules', 'cjs-resolves-to-esm'])).toContain(
    'No problems found',
  );
}, 180_000);

describe.each(['the tarball', 'the git URL'])('from %s', (source) => {
  test.each([
    { type: 'module', nest: 12, mongoose: 9, typescript: '6.0' },
    { type: 'commonjs', nest: 11, mongoose: 8, typescript: '5.9' },
  ])(
    'a $type app on Nest $nest with Mongoose $mongoose compiles under strict, and runs on Mongo',
    async ({ type, nest, mongoose, typescript }) => {
      const app = join(folder, `${type} from ${source}`);
      mkdirSync(app);
      cpSync(new URL('consumer/main.ts', import.meta.url), join(app, 'main.ts'));
      writeFileSync(join(app, 'package.json'), JSON.stringify({ private: true, type }));
      const compilerOptions = {
        strict: true,
        module: 'nodenext',
        target: 'es2023',
        types: ['node'],
        skipLibCheck: true,
        isolatedModules: true,
        experimentalDecorators: true,
        emitDecoratorMetadata: true,
      };
      writeFileSync(join(app, 'tsconfig.json'), JSON.stringify({ compilerOptions, files: ['main.ts'] }));
      const nestPackages = ['common', 'core', 'mongoose', 'platform-express'].map((name) => `@nestjs/${name}@${nest}`);
      const others = [`mongoose@${mongoose}`, `typescript@${typescript}`, '@types/node@20', 'reflect-metadata', 'rxjs'];
      await run(app, 'npm', ['install', '--prefer-offline', sources[source], ...nestPackages, ...others]);
      await run(app, 'npx', ['tsc']);

      const MONGO_URL = throwAwayUri('faulty');
      expect(JSON.parse(await run(app, process.execPath, ['main.js'], { MONGO_URL }))).toEqual({
        format: type,
        likes: 1,
        welcomed: ['Ada'],
        dashboard: 200,
        testJob: 1,
      });
      expect(await run(app, 'npx', ['deeme', 'stats', '--json'], { MONGO_URL })).toContain('"like"');
    },
    600_000,
  );
});
