import { sleep, until } from '../../support/waiting.js';
import { account } from '../accounts.js';
import { now, readLedgers } from '../ledger.js';
import { outline } from './inspector.js';
import { startProxy } from './proxy.js';
import { randomOf } from './random.js';
import { SEED } from './settings.js';
import { within } from './within.js';

/** One round of one scenario, and the tools that it is given. Its `name` can be a file's, a queue's or an app's. */
export class Run {
  faults = [];
  proxies = [];

  constructor(
    readonly rig,
    readonly name,
  ) {
    this.random = randomOf(`${SEED} ${name}`);
  }

  /** Records `action` as a fault in that program, or in the database. */
  async fault(action, program) {
    const fault = { from: program?.diedAt ?? now(), to: Infinity, pid: program?.child.pid };
    this.faults.push(fault);
    await action();
    fault.to = now();
  }

  /** Kills one of the crew, and starts another in its place. */
  async replace(role, index, options) {
    const members = this.rig.crew[role];
    await this.fault(() => members[index].kill(), members[index]);
    members[index] = await this.rig.start(role, options);
    if (role === 'producer') await this.beginLoad('steady', [members[index]]);
  }

  /** To the primary, until the run ends. */
  async proxy() {
    this.proxies.push(await startProxy((await this.rig.cluster.healthy()).port));
    return this.proxies.at(-1);
  }

  beginLoad(load, programs = this.rig.crew.producer) {
    return Promise.all(programs.map((program) => program.call('beginLoad', this.name, load)));
  }

  note(what, fields) {
    this.rig.write(what, { ...fields, run: this.name });
  }

  ledger() {
    return readLedgers(this.rig.folder, this.name);
  }

  /** Does `inject` under a steady load, waits for the queues to empty, and accounts for every acknowledged item. */
  async perform(inject) {
    const { inspector } = this.rig;
    // Each call fails if its process has crashed.
    const tellAll = (command) => Promise.all(this.rig.onDuty.map((program) => program.call(command)));
    await this.beginLoad('steady');
    await sleep(1000);
    this.lastCheck = await inject(this, this.rig);
    await sleep(1000);
    await within(60_000, 'every add and emit to be answered', tellAll('endLoad'));

    const unfinished = (limit) => until(() => inspector.unfinished(limit).catch(() => sleep(200)));
    await until(async () => (await sleep(200), await unfinished(1)).length === 0, 60_000).catch(() => {});
    // Before the ledgers: a handler writes there before its job is stored as done.
    this.stuck = await unfinished();
    this.accounts = account(this.ledger(), this.faults, this.stuck.map(outline));
    await tellAll('ping');
    return this.accounts;
  }

  close() {
    for (const proxy of this.proxies) proxy.close();
  }
}
