import type { JobStore } from '../../contract/job-store.js';
import { JobClaims } from './job-claims.js';
import { JobCommands } from './job-commands.js';
import { JobInserts } from './job-inserts.js';
import { JobLeases } from './job-leases.js';
import { JobReads } from './job-reads.js';
import type { JobTable } from './job-table.js';
import { JobUpkeep } from './job-upkeep.js';
import { KeyLines } from './key-lines.js';

export function mongoJobStore(table: JobTable): JobStore {
  const lines = new KeyLines(table);
  const inserts = new JobInserts(table, lines);
  const claims = new JobClaims(table);
  const leases = new JobLeases(table, lines);
  const upkeep = new JobUpkeep(table, lines);
  const commands = new JobCommands(table, lines);
  const reads = new JobReads(table);
  return {
    add: (jobs, handle) => (handle?.session ? inserts.addInTransaction(jobs, handle.session) : inserts.add(jobs)),
    claim: claims.claim.bind(claims),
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
    queueNames: reads.queueNames.bind(reads),
    countWaiting: reads.countWaiting.bind(reads),
    counts: reads.counts.bind(reads),
    countFinished: reads.countFinished.bind(reads),
    list: reads.list.bind(reads),
  };
}
