import type { Bson, Row } from '../../backends/contract/document-store.js';
import type { Transaction } from '../../backends/transactions.js';
import type { CastUpdate } from '../queries/update-caster.js';
import { DocumentLink } from './document-link.js';
import { idsOf, updateRow, updateRows } from './row-updates.js';
import type { Table } from './table.js';

export function updateMany(table: Table, filter: Bson, update: CastUpdate): Promise<number> {
  return table.write((transaction) => {
    if (table.model.eventPrefix === undefined) return updateRows(table, filter, update, transaction);
    return oneByOne(table, filter, 'updated', transaction!, (id) =>
      updateRow(table, id, update, undefined, transaction),
    );
  });
}

export function removeMany(table: Table, filter: Bson): Promise<number> {
  return table.write((transaction) => {
    if (table.model.eventPrefix === undefined) {
      return table.send(transaction, (store, name, handle) => store.removeMany(name, filter, handle));
    }
    return oneByOne(table, filter, 'removed', transaction!, (id) =>
      table.send(transaction, (store, name, handle) => store.removeOne(name, id, handle)),
    );
  });
}

/** Each event carries its document, which no write of many would return. */
async function oneByOne(
  table: Table,
  filter: Bson,
  what: 'updated' | 'removed',
  transaction: Transaction,
  write: (id: Row['_id']) => Promise<Row | undefined>,
): Promise<number> {
  let count = 0;
  for (const id of await idsOf(table, filter, transaction)) {
    const row = await write(id);
    if (!row) continue;
    count++;
    const document = (): object => {
      const link = new DocumentLink(table, table.model.read(row, !transaction.isOurs), undefined);
      if (what === 'removed') link.removed(row, undefined);
      return link.document;
    };
    await table.announce(what, document, transaction);
  }
  return count;
}
