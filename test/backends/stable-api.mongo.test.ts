import { expect, test } from '@jest/globals';
import mongoose from 'mongoose';
import { MongoBackend } from '../../src/index.js';
import { describeBackends, STRICT_API } from '../support/backends.js';
import { range } from '../support/instances.js';

describeBackends(
  'under the strict Stable API',
  (storage) => {
    async function open() {
      const options = { serverApi: STRICT_API, monitorCommands: true };
      const client = storage.own(new mongoose.mongo.MongoClient(storage.uri, options));
      const backend = storage.own(new MongoBackend({ db: client.db() }));
      await backend.open();
      const commands = [];
      client.on('commandStarted', ({ command }) => commands.push(command));
      const job = (id, priority, dueAt) => ({ queue: 'q', id, priority, dueAt, createdAt: dueAt, payload: '1' });
      const add = (count, priority, from) =>
        backend.jobs.add(range(count).map((n) => ({ ...job(`${priority}/${n}`, priority, from + n), mayExist: true })));
      const claim = async (limit) =>
        (await backend.jobs.claim({ queue: 'q', limit, token: 't', lease: 60_000, maxBytes: 1e6 })).jobs;
      return { jobs: backend.jobs, commands, add, claim };
    }

    const explain = async (command) => {
      const query = Object.entries(command).filter(([name]) => !/^(lsid|readConcern|api.*|\$.*)$/.test(name));
      const explained = await storage.db.command({ explain: Object.fromEntries(query) });
      const { queryPlanner, executionStats } = explained.stages?.[0].$cursor ?? explained;
      return { plan: JSON.stringify(queryPlanner.winningPlan), keys: executionStats.totalKeysExamined };
    };

    test('claims on a busy queue start at the bookmark, and go on to older jobs of a lower priority', async () => {
      const { commands, add, claim } = await open();
      await add(50, 0, 0);
      await add(500, 1, 1000);
      const ids = [];
      for (const limit of [300, 100, 90, 30]) ids.push(...(await claim(limit)).map(({ id }) => id));
      expect(ids).toEqual([...range(500).map((n) => `1/${n}`), ...range(20).map((n) => `0/${n}`)]);
      const { plan } = await explain(commands.findLast(({ filter }) => filter?.$or));
      expect(plan).toMatch(/"SORT_MERGE".*"at":\["\[new Date\(1\d\d\d\)/);
      expect(plan).not.toContain('"SORT"');
    });

    test('lanes and retentions are listed from one index entry each', async () => {
      const { jobs, commands, add, claim } = await open();
      await add(200, 0, 0);
      const done = (job, n) => ({ ...job, token: 't', outcome: { kind: 'done', retention: 60_000 + (n % 2) } });
      await jobs.settle((await claim(100)).map(done));
      commands.length = 0;
      expect(await jobs.queueNames(['waiting'])).toEqual(['q']);
      await jobs.removeExpired();
      const listings = commands.filter(({ aggregate }) => aggregate === 'deeme_jobs');
      expect(listings).toHaveLength(4);
      for (const listing of listings) expect((await explain(listing)).keys).toBeLessThan(6);
    });
  },
  ['replica set'],
);
