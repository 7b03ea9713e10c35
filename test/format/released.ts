import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const ROOT = fileURLToPath(new URL('../..', import.meta.url));

/** The commit that released each stored format. */
const COMMITS = { 2: 'cdf42ad' };

/** The package as it was released with that format, from this repository's history. A shallow clone lacks it. */
export function importRelease(format) {
  const folder = join(ROOT, '.cache', `format-${format}`);
  if (!existsSync(join(folder, 'src', 'index.ts'))) {
    mkdirSync(folder, { recursive: true });
    const input = execFileSync('git', ['archive', COMMITS[format], 'src'], { cwd: ROOT, maxBuffer: 2 ** 26 });
    execFileSync('tar', ['-x'], { cwd: folder, input });
  }
  return import(join(folder, 'src', 'index.ts'));
}
