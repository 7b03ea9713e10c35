import { readFileSync } from 'node:fs';

export const ROOT = new URL('../../', import.meta.url);

export const read = (path) => readFileSync(new URL(path, ROOT), 'utf8');

/** The fenced blocks of one language. A block that opens with a comment such as `// src/main.ts` is that `file`. */
export function blocksOf(text, language) {
  return [...text.matchAll(new RegExp(`^\`\`\`${language}\\n([^]*?)^\`\`\``, 'gm'))].map(([, code]) => ({
    code,
    file: /^\/\/ ([\w./-]+\.m?[jt]s)\n/.exec(code)?.[1],
  }));
}
