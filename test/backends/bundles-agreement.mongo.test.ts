// Memory knows nothing of bundles, so it shows what Mongo must answer whether a job is in one or not.
import { expect, test } from '@jest/globals';
import fc from 'fast-check';
import { JOB_STATES } from '../../src/backends/contract/job-store.js';
import { MemoryBackend } from '../../src/index.js';
import { describeBackends } from '../support/backends.js';
import { range } from '../support/instances.js';
import { sleep } from '../support/waiting.js';

const HOUR = 3_600_000;
const error = { name: 'Error', message: 'planned' };

const some = fc.record({ from: fc.nat(99), count: fc.constantFrom(1, 3, 20, 500) });
const outcomes = fc.oneof(
  {
    weight: 6,
    arbitrary: fc.record({
      kind: fc.constant('done'),
      result: fc.constantFrom(undefined, undefined, '"$x"', `"${'long'.repeat(300)}"`),
      retention: fc.constantFrom(HOUR, HOUR, HOUR, 2 * HOUR, 0),
    }),
  },
  fc.constantFrom({ kind: 'release' }, { kind: 'dead', error }, { kind: 'retry', error, dueAt: Date.now() + HOUR }),
);
const step = (name, weight, fields) => ({ weight, arbitrary: fc.record({ name: fc.constant(name), ...fields }) });
const adding = step('add', 3, { size: fc.constantFrom(2, 32, 45), priority: fc.nat(1), hasExtras: fc.boolean() });
const claiming = step('claim', 6, { limit: fc.constantFrom(1, 10, 50, 200, 200), lapses: fc.nat(5).map((n) => !n) });
const steps = fc.oneof(
  adding,
  claiming,
  step('settle', 8, { some, outcome: outcomes, isElsewhere: fc.nat(5).map((n) => !n) }),
  step('settleAgain', 1, {}),
  step('renew', 1, { some }),
  step('progress', 1, { some }),
  step('addAgain', 1, { some }),
  step('command', 2, { some, command: fc.constantFrom('cancel', 'remove') }),
  step('purge', 1, { state: fc.constantFrom(...JOB_STATES) }),
);

const pick = (items, { from, count }) => items.slice(from % (items.length || 1)).slice(0, count);
const comparable = (job) => job && { ...job, finishedAt: typeof job.finishedAt };

/** Does each step to both stores, and expects the same answers. */
class Twins {
  added = [];
  claimed = [];
  settled = [];
  time = Date.now() - HOUR;
  tokens = 0;

  constructor(queue, memory, mongo, elsewhere) {
    Object.assign(this, { queue, memory, mongo, elsewhere });
  }

  async both(call, mongo = this.mongo) {
    const [expected, actual] = await Promise.all([call(this.memory), call(mongo)]);
    expect(actual).toEqual(expected);
  }

  add({ size, priority, hasExtras }) {
    const createdAt = this.time + 10;
    this.time += 20;
    const jobs = range(size).map((n) => ({
      queue: this.queue,
      id: String(createdAt * 100 + n).padStart(22, '0'),
      payload: `"${n}"`,
      extras: hasExtras && n % 2 ? '{}' : undefined,
      priority,
      createdAt: createdAt + (hasExtras ? n >> 3 : 0),
      dueAt: createdAt + (hasExtras ? n >> 3 : 0),
      mayExist: false,
    }));
    this.added.push(...jobs);
    return this.both((store) => store.add(jobs));
  }

  addAgain({ some }) {
    const jobs = pick(this.added, some).map((job) => {
      return { ...job, payload: '"again"', mayExist: true, createdAt: (this.time += 2), dueAt: this.time };
    });
    return this.both((store) => store.add(jobs), this.elsewhere);
  }

  /** A claim stops before a bundle that it has no room for, so Memory is asked for as many as Mongo gave. */
  async claim({ limit, lapses }) {
    const request = { queue: this.queue, limit, token: `t${this.tokens++}`, lease: lapses ? 1 : HOUR, maxBytes: 1e6 };
    const { jobs, more } = await this.mongo.claim(request);
    expect(jobs.length).toBeLessThanOrEqual(limit);
    const expected = await this.memory.claim({ ...request, limit: more ? jobs.length : limit + 1 });
    expect(jobs).toEqual(expected.jobs);
    this.claimed.push(...jobs.map(({ queue, id }) => ({ queue, id, token: request.token })));
    if (!lapses) return;
    await this.settle({
      some: { from: Math.max(0, this.claimed.length - 3), count: 3 },
      outcome: { kind: 'done', retention: HOUR },
    });
    await sleep(3);
    await Promise.all([this.memory, this.elsewhere].map((store) => store.survey([this.queue], true)));
  }

  settle({ some, outcome, isElsewhere }) {
    const jobs = pick(this.claimed, some);
    this.claimed = this.claimed.filter((job) => !jobs.includes(job));
    this.settled = jobs.map((job) => ({ ...job, outcome }));
    // With no retention, Mongo cannot tell a job that was removed from one that this call has settled before.
    const settle = async (store) => (await store.settle(this.settled)).map((yes) => yes || outcome.retention === 0);
    return this.both(settle, isElsewhere ? this.elsewhere : this.mongo);
  }

  /** Only a store that can fail half-way must recognise a repeat, so the answers may differ. The jobs may not. */
  settleAgain() {
    return Promise.all([this.memory, this.mongo].map((store) => store.settle(this.settled)));
  }

  renew({ some }) {
    return this.both((store) => store.renew([...pick(this.claimed, some), ...this.settled]));
  }

  async progress({ some }) {
    const [job] = pick(this.claimed, some);
    if (job) await this.both((store) => store.setProgress(job, '50'));
  }

  command({ command, some }) {
    const ids = pick(this.added, some).map(({ id }) => id);
    return this.both((store) => store[command](this.queue, ids, HOUR), this.elsewhere);
  }

  purge({ state }) {
    return this.both((store) => store.purge(this.queue, [state]), this.elsewhere);
  }

  async compare() {
    await this.both(async (store) => (await store.get(this.added)).map(comparable));
    await this.both(async (store) => (await store.counts()).map((counts) => ({ ...counts, oldestDueAt: 0 })));
  }

  async compareViews() {
    const { queue } = this;
    await this.both((store) => store.countWaiting(queue));
    await this.both((store) => store.countFinished(0, Date.now() + HOUR));
    for (const state of ['waiting', 'running', 'done']) {
      await this.both((store) => store.queueNames([state]));
      await this.both(async (store) => {
        const ids = [];
        for (let page; page?.length !== 0; ids.push(...page.map(({ id }) => id))) {
          page = await store.list({ queue, state, offset: ids.length, limit: 37 });
        }
        return ids.sort();
      });
    }
  }
}

describeBackends(
  'bundled jobs',
  (storage) => {
    test('answer every call as jobs on Memory do', async () => {
      const [mongo, elsewhere] = [storage.own(storage.backend()), storage.own(storage.backend())];
      await Promise.all([mongo.open(), elsewhere.open()]);
      const rows = storage.db.collection('deeme_jobs');
      const seen = new Set();
      let runs = 0;
      const property = fc.asyncProperty(
        fc.array(adding.arbitrary, { minLength: 2, maxLength: 3 }),
        fc.array(steps, { minLength: 8, maxLength: 14 }),
        async (first, later) => {
          await rows.deleteMany({});
          const twins = new Twins(`q${runs++}`, new MemoryBackend().jobs, mongo.jobs, elsewhere.jobs);
          for (const each of [...first, ...later]) {
            await twins[each.name](each);
            await twins.compare();
            for (const { lane, ended } of await rows
              .find({ size: { $exists: true } }, { hint: { _id: 1 } })
              .toArray()) {
              seen.add(`${lane.split(':')[0]}${ended ? ', with jobs done' : ''}`);
            }
          }
          await twins.compareViews();
        },
      );
      await fc.assert(property, { seed: 6, numRuns: 40, endOnFailure: true });
      expect([...seen].sort()).toEqual(['done, with jobs done', 'ready', 'running', 'running, with jobs done']);
    }, 120_000);
  },
  ['replica set'],
);
