import { cpSync, existsSync, mkdtempSync, readdirSync, readFileSync, rmSync, symlinkSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { afterAll, beforeAll, expect, test } from '@jest/globals';
import { throwAwayUri } from '../support/backends.js';
import { install, run, whileStarted } from './commands.js';
import { makeProject } from './nest-project.js';

const ROOT = fileURLToPath(new URL('../..', import.meta.url));
const folder = mkdtempSync(join(tmpdir(), 'deeme-package-'));
const repository = join(folder, 'repository');

const THIS_NODE = parseInt(process.versions.node);
const PROJECTS = [
  { nest: 11, format: 'commonjs', mongoose: 8, node: THIS_NODE, source: 'the tarball' },
  { nest: 12, format: 'module', mongoose: 9, node: THIS_NODE, source: 'the git URL' },
  // On Node 20, this template's Jest cannot load Nest itself.
  { nest: 12, format: 'commonjs', mongoose: 9, node: 24, source: 'the tarball' },
];

const COMPARE_COPIES = `(async () => {
  for (const [entry, name] of [['', 'Job'], ['/testing', 'TestBackend'], ['/dashboard', 'DeemeDashboardModule']]) {
    const specifier = 'nestjs-deeme' + entry;
    console.log(require(specifier)[name] === (await import(specifier))[name] ? 'one copy' : 'two copies');
  }
})()`;

let packed;

async function pack() {
  symlinkSync(join(ROOT, 'node_modules'), join(repository, 'node_modules'));
  const output = await run(repository, 'npm', ['pack', '--silent', '--pack-destination', folder]);
  return join(folder, output.trim().split('\n').at(-1));
}

const tarball = () => (packed ??= pack());
const SOURCES = { 'the tarball': tarball, 'the git URL': () => `git+${pathToFileURL(repository)}` };

beforeAll(async () => {
  // A copy, so that uncommitted changes are tested and this checkout's build is left alone.
  const files = (await run(ROOT, 'git', ['ls-files', '--cached', '--others', '--exclude-standard'])).trim().split('\n');
  for (const file of files.filter((name) => existsSync(join(ROOT, name))))
    cpSync(join(ROOT, file), join(repository, file));
  await run(repository, 'git', ['init']);
  await run(repository, 'git', ['add', '.']);
  await run(repository, 'git', ['-c', 'user.name=test', '-c', 'user.email=test@example.com', 'commit', '-m', 'Copy']);
}, 300_000);

afterAll(() => rmSync(folder, { recursive: true, force: true }), 120_000);

test.concurrent(
  'publint and @arethetypeswrong/cli find nothing',
  async () => {
    expect(await run(ROOT, 'npx', ['publint', await tarball(), '--strict'])).toContain('All good');
    expect(await run(ROOT, 'npx', ['attw', await tarball()])).toContain('No problems found');
  },
  900_000,
);

test.concurrent(
  'the tarball holds every file that its pages link to',
  async () => {
    await run(folder, 'tar', ['-xzf', await tarball()]);
    const unpacked = join(folder, 'package');
    const pages = readdirSync(unpacked, { recursive: true }).filter((name) => name.endsWith('.md'));
    const targets = pages.flatMap((page) => {
      const prose = readFileSync(join(unpacked, page), 'utf8').replace(/```.*?```|`[^`]*`/gs, '');
      const links = prose.matchAll(/(?:\]\(|^\[[^\]]+\]: +|\b(?:src|href)=")(?![a-z]+:)([^\s)#"]+)/gm);
      return [...links].map(([, target]) => join(dirname(page), target));
    });
    expect(targets).toEqual(expect.arrayContaining(['docs/reference.md', 'docs/dashboard.png', 'LICENSE']));
    expect(targets.filter((target) => target.startsWith('..') || !existsSync(join(unpacked, target)))).toEqual([]);
  },
  900_000,
);

test.concurrent.each(PROJECTS)(
  'a new $format project of Nest $nest, with Mongoose $mongoose on Node $node, from $source, builds, tests and starts',
  async ({ nest, format, mongoose, node, source }) => {
    // npm's scripts prefer a `node` that the project has installed.
    const packages = [`mongoose@${mongoose}`, ...(node === THIS_NODE ? [] : [`node@${node}`])];
    const app = await makeProject(join(folder, `nest-${nest}-${format}`), { nest, format, packages });
    await install(app, [await SOURCES[source]()]);

    await Promise.all(
      ['build', 'test', 'test:e2e'].map((script) =>
        run(app, 'npm', ['run', script], { MONGO_URL: throwAwayUri('faulty') }),
      ),
    );

    const env = { MONGO_URL: throwAwayUri('faulty') };
    await whileStarted(app, env, async (url) => {
      const reply = await fetch(`${url}/club/Ada`, { method: 'POST' });
      expect(await reply.json()).toEqual({ likes: 1, welcomed: ['Ada'], format, node });
      expect((await fetch(`${url}/deeme`)).status).toBe(200);
    });
    expect(await run(app, 'npx', ['deeme', 'stats', '--json'], env)).toContain('"like"');

    const binary = node === THIS_NODE ? process.execPath : join(app, 'node_modules/.bin/node');
    expect(await run(app, binary, ['--eval', COMPARE_COPIES])).toBe('one copy\n'.repeat(3));
  },
  1_200_000,
);
