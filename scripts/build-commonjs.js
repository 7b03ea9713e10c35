// Puts a CommonJS twin beside each module of dist/, for loaders that cannot `require` an ES module, such as Jest's.
// Node itself never loads the twins: `module-sync` in package.json leads it to the ES modules.
import { readFileSync, writeFileSync } from 'node:fs';
import { basename, dirname, join, relative, sep } from 'node:path';
import { fileURLToPath } from 'node:url';
import ts from 'typescript';

const ROOT = join(import.meta.dirname, '..');
/** Dependencies of one file that have no CommonJS build. Each gets a twin in dist/, headed by its licence. */
const ONLY_ES_MODULES = ['tinyqueue'];

const compilerOptions = { module: ts.ModuleKind.CommonJS, target: ts.ScriptTarget.ES2023, esModuleInterop: true };
const written = new Set();

function writeTwin(original, twin, heading = '') {
  if (written.has(twin)) return;
  written.add(twin);
  const source = readFileSync(original, 'utf8').replaceAll(
    'import.meta.url',
    "require('node:url').pathToFileURL(__filename).href",
  );
  const { outputText } = ts.transpileModule(source, { compilerOptions, fileName: 'module.js' });
  const linked = outputText.replace(/\brequire\("([^"]+)"\)/g, (call, specifier) => {
    const target = twinOf(specifier, dirname(original));
    return target ? `require("./${relative(dirname(twin), target).replaceAll(sep, '/')}")` : call;
  });
  writeFileSync(twin, heading + linked);
}

/** Writes the twin of an imported module and returns its path, unless that module can be required as it is. */
function twinOf(specifier, folder) {
  if (specifier.startsWith('.')) {
    const twin = join(folder, specifier.replace(/\.js$/, '.cjs'));
    writeTwin(join(folder, specifier), twin);
    return twin;
  }
  if (!ONLY_ES_MODULES.includes(specifier)) return undefined;
  const original = fileURLToPath(import.meta.resolve(specifier));
  const twin = join(ROOT, 'dist', `${specifier}.cjs`);
  writeTwin(original, twin, `/*! ${specifier}\n\n${readFileSync(join(dirname(original), 'LICENSE'), 'utf8')}*/\n`);
  return twin;
}

/**
 * Both formats share one set of declarations, so that a program which mixes them has one type for each class.
 * With `export *`, what one format adds by `declare module` would hide what the other adds.
 */
function writeTypes({ types, default: original }) {
  const lines = [
    '// @ts-ignore Under "module": "node16", TypeScript objects to requiring an ES module, even for its types.',
    `import entry = require('./${basename(original)}');`,
    'export = entry;',
  ];
  writeFileSync(join(ROOT, types.require), `${lines.join('\n')}\n`);
}

const { exports } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));
for (const entry of Object.values(exports).filter((conditions) => conditions.require)) {
  writeTwin(join(ROOT, entry.default), join(ROOT, entry.require));
  writeTypes(entry);
}
