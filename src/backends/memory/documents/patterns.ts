import type { mongo } from 'mongoose';
import { unsupported } from './bson-values.js';

/** Syntax that PCRE and JavaScript both accept, with different meanings. */
const DIVERGENT = /^\\[AZzhHRQEKXGNevVuCgo]|^\[\^?\]|\[:\^?\w+:\]/;
const TOKEN = /\\.|\[\^?\]?(?:\[:\^?\w+:\]|\\.|[^\]\\])*\]|./gsu;
const SPACE = '\\t-\\r ';

/** MongoDB's PCRE pattern as a RegExp. There, only `\n` ends a line, `$` allows a last one, and `\s` is ASCII. */
export function toRegExp({ pattern, options }: mongo.BSONRegExp): RegExp {
  if (options.includes('x')) throw unsupported('the "x" option of $regex');
  const isMultiline = options.includes('m');
  const meanings: Record<string, string> = {
    '.': options.includes('s') ? '[^]' : '[^\\n]',
    '^': isMultiline ? '(?:^|(?<=\\n)(?!$))' : '^',
    $: isMultiline ? '(?=\\n|$)' : '(?=\\n?$)',
    '\\s': `[${SPACE}]`,
    '\\S': `[^${SPACE}]`,
  };
  const escape = (sequence: string): string => {
    if (DIVERGENT.test(sequence)) throw unsupported(`${sequence} in $regex`);
    // Unicode mode refuses needless escapes, such as "\-".
    return /^\\\w/.test(sequence) ? sequence : `\\u{${sequence.codePointAt(1)!.toString(16)}}`;
  };
  const source = pattern.replace(TOKEN, (token) => {
    if (Object.hasOwn(meanings, token)) return meanings[token]!;
    if (token.startsWith('\\')) return escape(token);
    if (DIVERGENT.test(token)) throw unsupported('this character class in $regex');
    const keepsSpace = token.includes('\\S');
    return token.replace(/\\./gsu, (sequence) => (sequence === '\\s' && !keepsSpace ? SPACE : escape(sequence)));
  });
  try {
    return new RegExp(source, options.includes('i') ? 'iu' : 'u');
  } catch {
    throw unsupported('a $regex that JavaScript cannot compile');
  }
}
