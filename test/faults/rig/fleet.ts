import { expect } from '@jest/globals';
import { LEASE } from './settings.js';
import { within } from './within.js';

/** The replicas of the shop app in one run. Their comings and goings are in the ledger, which the accounts rest on. */
export class Fleet {
  running = [];

  constructor(readonly run) {}

  /** A process that has loaded its code, so that its boot can begin at a chosen moment. */
  async prepare(options) {
    const replica = this.run.rig.fork('shop', `shop-v${options.version}`);
    await replica.call('ping');
    return Object.assign(replica, { version: options.version, options });
  }

  /** Boots all at the same moment. Each then emits too. */
  async boot(...optionsOfEach) {
    const replicas = await Promise.all(optionsOfEach.map((options) => this.prepare(options)));
    await Promise.all(replicas.map((replica) => this.bootPrepared(replica)));
    this.running.push(...replicas);
    await this.run.beginLoad('shop', replicas);
    return replicas;
  }

  async bootPrepared(replica) {
    const { name, rig } = this.run;
    this.note('booting', replica);
    await replica.call('boot', {
      run: name,
      uri: rig.cluster.patientUri,
      folder: rig.folder,
      lease: LEASE,
      ...replica.options,
    });
    this.note('booted', replica);
  }

  /** `how` is 'SIGKILL', 'SIGTERM', or 'close' for a call of `app.close()`. */
  async end(replica, how) {
    if (replica.diedAt) throw new Error(`A replica ended unasked: ${replica.output}`);
    this.running = this.running.filter((other) => other !== replica);
    this.note('leaving', replica, { how });
    await (how === 'SIGKILL' ? this.run.fault(() => replica.kill(), replica) : this.stop(replica, how));
    this.note('gone', replica);
  }

  async stop(replica, how) {
    replica.isDismissed = true;
    const exited = how === 'close' ? replica.call('close').then(() => replica.exited) : replica.kill(how);
    // After its hooks Nest raises the signal again. After `close`, nothing of ours may keep the process alive.
    expect(await within(20_000, `a replica to end after ${how}`, exited)).toBe(how === 'close' ? 0 : how);
    const ranLastHook = ({ what, pid }) => what === 'shutdown' && pid === replica.child.pid;
    expect(this.run.ledger().some(ranLastHook)).toBe(true);
  }

  note(what, { child, version }, fields) {
    this.run.note(what, { pid: child.pid, version, ...fields });
  }
}
