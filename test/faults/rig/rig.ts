import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Deeme, DeemeAdmin, MongoBackend } from '../../../src/index.js';
import { range, recordingLogger } from '../../support/instances.js';
import { startProgram } from '../../support/programs.js';
import { now, openLedger } from '../ledger.js';
import { Cluster } from './cluster.js';
import { Inspector } from './inspector.js';
import { LEASE } from './settings.js';
import { within } from './within.js';

const COMPILED = new URL('../../../.cache/fault-programs/test/faults/programs/', import.meta.url);

/** What the scenarios share: a replica set, a crew of three workers and two producers, and a folder for ledgers. */
export class Rig {
  folder = mkdtempSync(join(tmpdir(), 'deeme-faults-'));
  write = openLedger(this.folder);
  cluster = new Cluster();
  crew = { worker: [], producer: [] };
  programs = [];
  isClosed = false;

  async open() {
    await this.cluster.start(this.folder);
    const uri = this.cluster.patientUri;
    this.inspector = new Inspector(uri);
    await this.inspector.client.connect();
    this.deeme = new Deeme({ app: 'observer', backend: new MongoBackend({ uri }), logger: recordingLogger() });
    this.observer = this.deeme.worker;
    this.admin = new DeemeAdmin(this.deeme);
    await this.observer.jobs('work');
    this.crew.worker = await Promise.all(range(3).map(() => this.start('worker')));
    this.crew.producer = await Promise.all(range(2).map(() => this.start('producer')));
  }

  /** Starts one of ../programs. Set its `isDismissed` before you end it in another way than by `kill`. */
  fork(name, role, options) {
    if (this.isClosed) throw new Error('The rig is closed.');
    const program = startProgram(new URL(`${name}.js`, COMPILED), options);
    const { kill } = program;
    this.programs.push(program);
    program.child.once('exit', () => (program.diedAt = now()));
    return Object.assign(program, { role, kill: (signal) => ((program.isDismissed = true), kill(signal)) });
  }

  async start(role, { skew, ...options } = {}) {
    const execArgv = ['--import', './test/faults/programs/skew-clock.js'];
    const program = this.fork('crew', role, skew && { env: { CLOCK_SKEW: String(skew) }, execArgv });
    await program.call('start', { uri: this.cluster.uri, folder: this.folder, role, lease: LEASE, ...options });
    return program;
  }

  get onDuty() {
    return this.programs.filter(({ isDismissed }) => !isDismissed);
  }

  /** Ends all but the crew, and forgets what a run has logged. */
  async tidy() {
    const crew = Object.values(this.crew).flat();
    await Promise.all(this.programs.filter((program) => !crew.includes(program)).map((program) => program.kill()));
    this.programs = crew;
    for (const program of crew) program.output = '';
  }

  async close() {
    this.isClosed = true;
    await Promise.all(this.programs.map((program) => program.kill()));
    try {
      await within(30_000, 'the observer to close', Promise.all([this.deeme?.close(), this.inspector?.close()]));
    } finally {
      await this.cluster.kill();
      rmSync(this.folder, { recursive: true, force: true });
    }
  }
}
