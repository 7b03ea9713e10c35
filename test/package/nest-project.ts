import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { install, run } from './commands.js';

const ROOT = fileURLToPath(new URL('../..', import.meta.url));
const OUR_FILES = ['src/main.ts', 'src/app.module.ts', 'src/club.ts', 'src/club.spec.ts', 'test/app.e2e-spec.ts'];

/** Makes what `nest new` makes in `folder`/app, adds our use of the package, and installs. Test settings stay stock. */
export async function makeProject(folder, { nest, format, packages }) {
  mkdirSync(folder);
  writeFileSync(join(folder, 'package.json'), '{}');
  await install(folder, [`@nestjs/schematics@${nest}`]);
  const type = nest === 11 ? [] : [`--type=${format === 'module' ? 'esm' : 'cjs'}`];
  const template = './node_modules/@nestjs/schematics/dist/collection.json:application';
  const options = ['--name=app', '--no-dry-run', '--no-debug', '--no-interactive', ...type];
  await run(folder, join(ROOT, 'node_modules/.bin/schematics'), [template, ...options]);

  const app = join(folder, 'app');
  for (const file of OUR_FILES) {
    const text = readFileSync(new URL(`project/${file}`, import.meta.url), 'utf8');
    writeFileSync(join(app, file), format === 'module' ? text : text.replace(/(from '\..*)\.js'/g, "$1'"));
  }
  const buildFile = join(app, 'tsconfig.build.json');
  const build = JSON.parse(readFileSync(buildFile, 'utf8'));
  const strict = { strict: true, noImplicitAny: true, strictBindCallApply: true, strictPropertyInitialization: true };
  writeFileSync(buildFile, JSON.stringify({ ...build, compilerOptions: { ...build.compilerOptions, ...strict } }));

  await install(app, [`@nestjs/mongoose@${nest}`, ...packages]);
  return app;
}
