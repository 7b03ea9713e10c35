import { execFileSync } from 'node:child_process';
import { createRequire } from 'node:module';
import { fileURLToPath } from 'node:url';

/** A round starts some forty processes, and each starts three times as fast without a TypeScript loader. */
export default function compilePrograms() {
  const tsc = createRequire(import.meta.url).resolve('typescript/bin/tsc');
  execFileSync(process.execPath, [tsc, '-p', fileURLToPath(new URL('../programs', import.meta.url))], {
    stdio: 'inherit',
  });
}
