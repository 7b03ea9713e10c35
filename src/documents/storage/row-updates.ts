import type { mongo } from 'mongoose';
import type { Bson, Row } from '../../backends/contract/document-store.js';
import type { Transaction } from '../../backends/transactions.js';
import { allOf } from '../queries/filter-caster.js';
import type { CastUpdate } from '../queries/update-caster.js';
import type { Table } from './table.js';

/** Resolves to the updated row, or to `undefined` if it is missing or fails `condition` or a guard. */
export async function updateRow(
  table: Table,
  id: mongo.ObjectId,
  update: CastUpdate,
  condition: Bson | undefined,
  transaction: Transaction | undefined,
): Promise<Row | undefined> {
  const filter = allOf(condition ? [condition, ...update.guards] : update.guards);
  const attempt = (): Promise<Row | undefined> =>
    table.send(transaction, (store, name, handle) => store.updateOne(name, id, filter, update.operators, handle));
  const row = await attempt();
  if (row || update.defaults.length === 0) return row;
  // Storing a default changes nothing that a reader sees, but it could change what `condition` matches.
  await storeDefaults(table, condition ? [{ _id: id }, condition] : [{ _id: id }], update, transaction);
  return attempt();
}

/** Resolves to how many rows matched `filter` and passed the guards. */
export async function updateRows(
  table: Table,
  filter: Bson,
  update: CastUpdate,
  transaction: Transaction | undefined,
): Promise<number> {
  await storeDefaults(table, [filter], update, transaction);
  // One pass, so that no row is updated twice, or after it has stopped matching.
  const guarded = allOf([filter, ...update.guards])!;
  return table.send(transaction, (store, name, handle) => store.updateMany(name, guarded, update.operators, handle));
}

export async function idsOf(
  table: Table,
  filter: Bson,
  transaction: Transaction | undefined,
): Promise<mongo.ObjectId[]> {
  return table.send(transaction, async (store, name, handle) => {
    const cursor = store.find(name, { filter }, handle);
    const ids: mongo.ObjectId[] = [];
    try {
      for (let rows = await cursor.read(); rows.length > 0; rows = await cursor.read()) {
        for (const row of rows) ids.push(row._id);
      }
    } finally {
      await cursor.close();
    }
    return ids;
  });
}

async function storeDefaults(
  table: Table,
  selection: readonly Bson[],
  { defaults }: CastUpdate,
  transaction: Transaction | undefined,
): Promise<void> {
  for (const { path, value } of defaults) {
    const parent = path.slice(0, Math.max(0, path.lastIndexOf('.')));
    const filters = [
      ...selection,
      { [path]: { $exists: false } },
      ...(parent ? [{ [parent]: { $type: 'object' } }] : []),
    ];
    await table.send(transaction, (store, name, handle) =>
      store.updateMany(name, { $and: filters }, { $set: { [path]: value } }, handle),
    );
  }
}
