import type { RowQuery } from '../../contract/document-store.js';
import { compare, unsupported } from './bson-values.js';
import { EMPTY, keysAt, meetsArray } from './path-values.js';

function compareKeys(a: unknown, b: unknown): number {
  return a === EMPTY || b === EMPTY ? Number(b === EMPTY) - Number(a === EMPTY) : compare(a, b);
}

/** An array sorts by its least element going up and by its greatest going down, and before null if it is empty. */
export function sorted<Item extends { row: object }>(
  items: readonly Item[],
  sort: NonNullable<RowQuery['sort']>,
): Item[] {
  const paths = sort.map(([path, direction]) => ({ segments: path.split('.'), direction }));
  const keyed = items.map((item) => {
    if (paths.length > 1 && paths.filter(({ segments }) => meetsArray(item.row, segments)).length > 1) {
      throw unsupported('a sort on two fields that hold arrays');
    }
    const keys = paths.map(({ segments, direction }) =>
      keysAt(item.row, segments).reduce((best, key) => (compareKeys(key, best) * direction < 0 ? key : best)),
    );
    return { item, keys };
  });
  keyed.sort((a, b) =>
    paths.reduce((order, { direction }, index) => order || compareKeys(a.keys[index], b.keys[index]) * direction, 0),
  );
  return keyed.map(({ item }) => item);
}
