import type { JobStore } from '../../contract/job-store.js';
import { BundleVetting } from './bundle-vetting.js';
import { Candidates } from './candidates.js';
import { DamagedRows } from './damaged-rows.js';
import { HeldBundles } from './held-bundles.js';
import { JobClaims } from './job-claims.js';
import { JobCommands } from './job-commands.js';
import { JobCounts } from './job-counts.js';
import { JobInserts } from './job-inserts.js';
import { JobLeases } from './job-leases.js';
import { JobReads } from './job-reads.js';
import type { JobTable } from './job-table.js';
import { JobUpkeep } from './job-upkeep.js';
import { KeyLines } from './key-lines.js';
import { Unpacker } from './unpacker.js';

export function mongoJobStore(table: JobTable): JobStore {
  const unpacker = new Unpacker(table);
  const damaged: DamagedRows = new DamagedRows(table, unpacker, (ended, end) => lines.passOn(ended, end));
  const lines = new KeyLines(table, damaged);
  const candidates = new Candidates(table, unpacker, damaged, new BundleVetting(table, unpacker));
  const held = new HeldBundles(table);
  const inserts = new JobInserts(table, lines);
  const claims = new JobClaims(table, candidates, held, unpacker, damaged);
  const leases = new JobLeases(table, lines, unpacker, held, damaged);
  const upkeep = new JobUpkeep(table, lines, unpacker, damaged);
  const commands = new JobCommands(table, lines, unpacker);
  const reads = new JobReads(table);
  const counts = new JobCounts(table);
  return {
    add: (jobs, handle, patience) =>
      handle?.session ? inserts.addInTransaction(jobs, handle.session) : inserts.add(jobs, patience),
    withdraw: (jobs, { session }) => inserts.withdraw(jobs, session!),
    claim: claims.claim.bind(claims),
    claimReserved: (request, except) => claims.claim({ ...request, except }),
    renew: leases.renew.bind(leases),
    settle: leases.settle.bind(leases),
    setProgress: leases.setProgress.bind(leases),
    survey: upkeep.survey.bind(upkeep),
    removeExpired: upkeep.removeExpired.bind(upkeep),
    cancel: commands.cancel.bind(commands),
    retry: commands.retry.bind(commands),
    remove: commands.remove.bind(commands),
    purge: commands.purge.bind(commands),
    get: reads.get.bind(reads),
    queueNames: counts.queueNames.bind(counts),
    countWaiting: counts.countWaiting.bind(counts),
    counts: counts.counts.bind(counts),
    countFinished: counts.countFinished.bind(counts),
    list: reads.list.bind(reads),
  };
}
