import { execFile } from 'node:child_process';
import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { expect, test } from '@jest/globals';
import ts from 'typescript';
import { typeErrors } from '../support/compile.js';
import { blocksOf, read, ROOT } from './pages.js';

// Inside the package, so that 'nestjs-deeme' resolves to its build.
const FOLDER = new URL('.cache/examples/', ROOT);
const OPTIONS = { experimentalDecorators: true, emitDecoratorMetadata: true, isolatedModules: true };

const filesIn = (folder, ending) =>
  readdirSync(new URL(folder, ROOT), { recursive: true })
    .filter((name) => name.endsWith(ending))
    .map((name) => folder + name);
const pages = ['README.md', ...filesIn('docs/', '.md')];
// The files of a project are built as that project, in getting-started.mongo.test.ts.
const examplesOf = (page) =>
  blocksOf(read(page), 'ts')
    .filter(({ file }) => !file)
    .map(({ code }) => code)
    .join('\n');

test.each(pages.filter(examplesOf))(
  '%s: its examples compile as one module, run, and print what they say',
  async (page) => {
    const source = examplesOf(page);
    const [typed, built] = ['mts', 'mjs'].map((ending) => new URL(`${page.replace(/\W/g, '-')}.${ending}`, FOLDER));
    mkdirSync(FOLDER, { recursive: true });
    writeFileSync(typed, source);
    expect(typeErrors(typed, OPTIONS)).toEqual([]);

    const compilerOptions = { ...OPTIONS, isolatedModules: false, target: 'es2023', module: 'esnext' };
    writeFileSync(built, ts.transpile(source, compilerOptions));
    const { stdout } = await promisify(execFile)(process.execPath, [fileURLToPath(built)], { timeout: 90_000 });
    const promised = [...source.matchAll(/\/\/ prints: (.*)/g)].map(([, line]) => line);
    expect(
      stdout
        .split('\n')
        .map((line) => line.trim())
        .filter((line) => promised.includes(line)),
    ).toEqual(promised);
  },
  180_000,
);

test.each(pages)('%s: its links lead somewhere', (page) => {
  const anchorsOf = (url) =>
    [...readFileSync(url, 'utf8').matchAll(/^#+ (.*)/gm)].map(
      ([, title]) =>
        `#${title
          .toLowerCase()
          .replace(/[^\w -]/g, '')
          .replaceAll(' ', '-')}`,
    );
  const links = [...read(page).matchAll(/\]\(([^)]+)\)/g)].map(([, link]) => new URL(link, new URL(page, ROOT)));
  const broken = links.filter(
    (url) => url.protocol === 'file:' && (!existsSync(url) || (url.hash && !anchorsOf(url).includes(url.hash))),
  );
  expect(broken.map(String)).toEqual([]);
});

test('every error code is in the manual', () => {
  const source = filesIn('src/', '.ts').map(read).join('\n');
  const codes = new Set(
    [...source.matchAll(/(?:Error\(|super\(|refusal\(|code: )\s*'([A-Z_]+)'/g)].map(([, code]) => code),
  );
  const manual = pages.map(read).join('\n');
  expect(codes.size).toBeGreaterThan(40);
  expect([...codes].filter((code) => !manual.includes(`\`${code}\``))).toEqual([]);
});
