import { fileURLToPath } from 'node:url';
import { expect, test } from '@jest/globals';
import ts from 'typescript';

test.each([
  { module: 'NodeNext', order: ['app.mts', 'library.cts', 'plugin.cts'] },
  { module: 'Node16', order: ['library.cts', 'plugin.cts', 'app.mts'] },
])('under $module, CommonJS and ES modules share classes and declared events', ({ module, order }) => {
  const program = ts.createProgram(
    order.map((name) => fileURLToPath(new URL(`formats/${name}`, import.meta.url))),
    { strict: true, module: ts.ModuleKind[module], target: ts.ScriptTarget.ES2023, types: ['node'] },
  );
  const files = program.getSourceFiles().filter(({ fileName }) => /(?<!node_modules.*)\.[cm]ts$/.test(fileName));
  expect(files).toHaveLength(order.length + 3);
  const errors = files.flatMap((file) => program.getSemanticDiagnostics(file));
  expect(
    errors.map(({ file, messageText }) => `${file.fileName}: ${ts.flattenDiagnosticMessageText(messageText, '\n')}`),
  ).toEqual([]);
});
