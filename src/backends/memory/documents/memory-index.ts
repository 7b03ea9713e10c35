import type { Bson, IndexDefinition } from '../../contract/document-store.js';
import { decode, encode, keyOf, kindOf, unsupported } from './bson-values.js';
import { type Matcher, matcherOf } from './matcher.js';
import { EMPTY, keysAt, meetsArray } from './path-values.js';

/** What an index changes in behaviour: it may be unique, and it may expire rows. It speeds up no query. */
export class MemoryIndex {
  /** For a unique index, the id of the committed row that has each key. */
  readonly owners = new Map<string, string>();
  private readonly paths: string[][];
  private readonly covers: Matcher;

  constructor(readonly definition: IndexDefinition) {
    const { key, unique, collation, partialFilterExpression = {} } = definition;
    if (unique && collation) throw unsupported('a unique index with a collation');
    this.paths = Object.keys(key).map((path) => path.split('.'));
    this.covers = matcherOf(decode(encode(partialFilterExpression)));
  }

  /** Equal for two definitions that MongoDB takes for the same index under two names. */
  get identity(): string {
    const { key, partialFilterExpression, collation, unique = false, sparse = false } = this.definition;
    return keyOf(decode(encode({ key, partialFilterExpression, collation, unique, sparse })));
  }

  uniqueKeys(row: Bson | undefined): string[] {
    if (!row || !this.definition.unique || !this.covers(row)) return [];
    if (this.paths.filter((path) => meetsArray(row, path)).length > 1) {
      throw unsupported('a unique index on two fields that hold arrays');
    }
    const columns = this.paths.map((path) => keysAt(row, path));
    if (this.definition.sparse && columns.flat().every((value) => value === undefined)) return [];
    return columns.reduce<string[]>(
      (keys, values) => keys.flatMap((key) => values.map((value) => `${key}|${value === EMPTY ? '' : keyOf(value)}`)),
      [''],
    );
  }

  hasExpired(row: Bson, now: number): boolean {
    const { expireAfterSeconds } = this.definition;
    if (expireAfterSeconds === undefined || !this.covers(row)) return false;
    const isOld = (value: unknown): boolean =>
      value !== EMPTY && kindOf(value) === 'date' && Number(value) + expireAfterSeconds * 1000 <= now;
    return keysAt(row, this.paths[0]!).some(isOld);
  }
}
