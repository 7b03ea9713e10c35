import { contentsOf, lagOf } from './bundle-contents.js';
import { type BundleRow, BUNDLES, holding, NOT_LOOSE } from './bundle-row.js';
import { queueOf } from './job-row.js';
import { BY_ID, type JobTable } from './job-table.js';
import { isRefusal } from './refusals.js';
import type { Unpacker } from './unpacker.js';

/**
 * A process of format 2 could store one job in two bundles, or in a bundle and a row. So before such a process's
 * bundle is claimed, we look for other copies of its jobs. Unpacking merges them, and the furthest copy stays.
 */
export class BundleVetting {
  constructor(
    private readonly table: JobTable,
    private readonly unpacker: Unpacker,
  ) {}

  /** Afterwards each of these bundles is vetted, unpacked or stuck. */
  async vet(ids: readonly string[]): Promise<void> {
    const bundles = await this.table.readBundles({ _id: { $in: ids }, ...BUNDLES }, BY_ID);
    const doubtful = (await this.withCopies(bundles)).sort((a, b) => lagOf(a) - lagOf(b)).map(({ _id }) => _id);
    const loose = bundles.filter((bundle) => bundle.loose !== undefined).map(({ _id }) => _id);
    await this.unpacker.tryToUnpack([...new Set([...doubtful, ...loose])]);
    const clean = ids.filter((id) => !doubtful.includes(id));
    try {
      const filter = { _id: { $in: clean }, ...BUNDLES, ...NOT_LOOSE };
      await this.table.bundles.updateMany(filter, { $set: { vetted: true } }, BY_ID);
    } catch (error) {
      if (!isRefusal(error)) throw error;
      await this.unpacker.tryToUnpack(clean);
    }
  }

  /** All bundles that hold a job of these which is stored more than once. */
  private async withCopies(bundles: readonly BundleRow[]): Promise<BundleRow[]> {
    const own = contentsOf(bundles).map((row) => row._id);
    const filter = holding(own.map((_id) => ({ queue: queueOf(_id), id: _id.slice(queueOf(_id).length + 1) })));
    if (!filter) return [];
    // Bundles first, so that one which is unpacked in between is seen too.
    const near = await this.table.readBundles(filter, BY_ID);
    const rows = await this.table.pick({ _id: { $in: own } }, [], BY_ID);
    const held = near.map((bundle) => contentsOf([bundle]).map((row) => row._id));
    const seen = new Set(rows.map((row) => row._id));
    const repeated = new Set(held.flat().filter((id) => seen.size === seen.add(id).size));
    return near.filter((_, index) => held[index]!.some((id) => repeated.has(id)));
  }
}
