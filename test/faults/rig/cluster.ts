import { spawn } from 'node:child_process';
import { mkdtempSync } from 'node:fs';
import { join } from 'node:path';
import mongoose from 'mongoose';
import { freePort } from '../../../scripts/free-port.js';
import { findMongod } from '../../../scripts/mongod.js';
import { sleep, until } from '../../support/waiting.js';

/** One mongod that can be killed, and started again on its own data. */
class Member {
  constructor(
    readonly binary,
    readonly port,
    readonly folder,
  ) {}

  get log() {
    return join(this.folder, 'mongod.log');
  }

  async start() {
    const options = {
      port: this.port,
      dbpath: this.folder,
      logpath: this.log,
      slowms: 1000,
      bind_ip: '127.0.0.1',
      replSet: 'faults',
      wiredTigerCacheSizeGB: 0.5,
    };
    const args = Object.entries(options).flatMap(([name, value]) => [`--${name}`, String(value)]);
    this.child = spawn(this.binary, [...args, '--nounixsocket', '--logappend'], { stdio: 'ignore' });
    this.exited = new Promise((resolve) => this.child.once('exit', resolve));
    await until(() => this.command({ ping: 1 }).catch(() => false), 90_000);
  }

  async kill() {
    this.child?.kill('SIGKILL');
    await this.exited;
  }

  async command(command, database = 'admin') {
    const client = new mongoose.mongo.MongoClient(`mongodb://127.0.0.1:${this.port}`, {
      directConnection: true,
      serverSelectionTimeoutMS: 1000,
    });
    try {
      return await client.db(database).command(command);
    } finally {
      await client.close();
    }
  }
}

/** A real replica set of three members on loopback, with quick elections. */
export class Cluster {
  members = [];

  async start(folder) {
    const { systemBinary } = await findMongod();
    for (let index = 0; index < 3; index++) {
      this.members.push(new Member(systemBinary, await freePort(), mkdtempSync(join(folder, 'member-'))));
      await this.members.at(-1).start();
    }
    const members = this.members.map(({ port }, _id) => ({ _id, host: `127.0.0.1:${port}` }));
    const settings = { electionTimeoutMillis: 3000, heartbeatIntervalMillis: 500 };
    await this.members[0].command({ replSetInitiate: { _id: 'faults', members, settings } });
    await this.healthy();
  }

  get patientUri() {
    return `mongodb://${this.members.map(({ port }) => `127.0.0.1:${port}`).join()}/faults?replicaSet=faults`;
  }

  /** With the driver's usual 30 s of patience, most outages here would never reach the product as errors. */
  get uri() {
    return `${this.patientUri}&serverSelectionTimeoutMS=1000`;
  }

  /** Resolves to the primary, once the other two follow it. */
  healthy() {
    return until(async () => {
      const hellos = await Promise.all(this.members.map((member) => member.command({ hello: 1 }).catch(() => ({}))));
      const isWhole = hellos.filter((hello) => hello.secondary).length === 2;
      return isWhole && this.members[hellos.findIndex((hello) => hello.isWritablePrimary)];
    }, 90_000);
  }

  /** Resolves once another member than this one is primary. */
  succeeded(former) {
    const others = this.members.filter((member) => member !== former);
    const isPrimary = async (member) => (await member.command({ hello: 1 }).catch(() => ({}))).isWritablePrimary;
    return until(async () => (await Promise.all(others.map(isPrimary))).includes(true));
  }

  /** Lasts until the processes, too, have found the new primary. */
  async recovered() {
    await this.healthy();
    await sleep(1500);
  }

  kill() {
    return Promise.all(this.members.map((member) => member.kill()));
  }
}
