import { fileURLToPath } from 'node:url';
import ts from 'typescript';

const ROOT = fileURLToPath(new URL('../..', import.meta.url));

/**
 * Type-checks files under `strict`, as one program in which 'nestjs-deeme' is src/, and returns their errors. A
 * `@ts-expect-error` line that compiles is an error too.
 */
export function typeErrors(urls, options = {}) {
  const files = [urls].flat().map((url) => fileURLToPath(url));
  const program = ts.createProgram(files, {
    strict: true,
    noEmit: true,
    skipLibCheck: true,
    experimentalDecorators: true,
    target: ts.ScriptTarget.ES2023,
    module: ts.ModuleKind.NodeNext,
    types: ['node'],
    typeRoots: [`${ROOT}node_modules/@types`],
    paths: {
      'nestjs-deeme': [`${ROOT}src/index.ts`],
      'nestjs-deeme/testing': [`${ROOT}src/testing/index.ts`],
      'nestjs-deeme/dashboard': [`${ROOT}src/dashboard.ts`],
    },
    ...options,
  });
  const host = { getCanonicalFileName: (name) => name, getCurrentDirectory: () => ROOT, getNewLine: () => '\n' };
  return files
    .map((file) => program.getSourceFile(file))
    .flatMap((source) => [...program.getSyntacticDiagnostics(source), ...program.getSemanticDiagnostics(source)])
    .map((diagnostic) => ts.formatDiagnostic(diagnostic, host));
}
