import { readFileSync } from 'node:fs';
import { PassThrough } from 'node:stream';
import { beforeAll, expect, test } from '@jest/globals';
import { run } from '../../src/admin/cli/run.js';
import * as current from '../../src/index.js';
import { describeBackends } from '../support/backends.js';
import { range, recordingLogger } from '../support/instances.js';
import { until } from '../support/waiting.js';
import { importRelease } from './released.js';

let released;
beforeAll(async () => void (released = await importRelease(2)), 180_000);

describeBackends(
  'the upgrade from format 2',
  (storage) => {
    const open = ({ Deeme, MongoBackend }, options) => {
      const backend = new MongoBackend({ uri: storage.uri });
      return storage.own(new Deeme({ app: 'shop', backend, pollInterval: 50, logger: recordingLogger(), ...options }));
    };
    async function replica(release, events, heard, options) {
      const deeme = open(release, options);
      await deeme.on(events, ({ event }, n) => void heard.push(`${event} ${n}`), { name: 'mail', context: true });
      return deeme;
    }
    const lanes = () => storage.db.collection('deeme_jobs').distinct('lane');
    const settled = () => until(async () => (await lanes()).every((lane) => lane.startsWith('done:')));
    async function command(...args) {
      const streams = { stdin: new PassThrough(), stdout: new PassThrough(), stderr: new PassThrough() };
      const code = await run(args, { ...streams, env: { MONGO_URL: storage.uri } });
      return [code, String(streams.stdout.read() ?? streams.stderr.read()).trim()];
    }

    test('lets released processes go on: each emit of theirs is delivered once, and they get what only they list', async () => {
      const heard = [];
      const old = await replica(released, ['paid', 'sent'], heard);
      const oldApi = open(released, { app: 'api' });
      await oldApi.drain();
      const fresh = await replica(current, ['paid', 'refunded'], heard);
      await old.emit('paid', 'by the old holder');
      await Promise.all(range(40).flatMap((n) => [oldApi.emit('paid', n), fresh.emit('sent', n)]));
      await settled();
      const expected = ['paid by the old holder', ...range(40).flatMap((n) => [`paid ${n}`, `sent ${n}`])];
      expect(heard.sort()).toEqual(expected.sort());
      expect(await fresh.subscribers('paid')).toMatchObject([{ name: 'mail' }]);
      await expect(open(released).drain()).rejects.toMatchObject({ code: 'FORMAT_TOO_NEW' });
    });

    test("has the manual's way back", async () => {
      await (await replica(released, 'paid', [])).close();
      const fresh = await replica(current, ['paid', 'refunded'], [], { workers: false });
      await fresh.define('hook', () => {});
      await fresh.with({ key: 'k' }).emit('paid', 1);
      await fresh.close();

      const manual = readFileSync(new URL('../../docs/operating.md', import.meta.url), 'utf8');
      const statements = /### Going back[^]*?```js\n([^]*?)```/.exec(manual)[1].replace(/^db\./gm, 'await db.');
      const db = new Proxy({}, { get: (_, name) => storage.db.collection(name) });
      await new Function('db', `return (async () => {${statements}})()`)(db);

      const heard = [];
      const old = await replica(released, 'paid', heard);
      await old.with({ key: 'k' }).emit('paid', 2);
      await old.emit('refunded', 3);
      await old.drain();
      expect(heard).toEqual(['paid 1', 'paid 2']);
      expect(await new released.DeemeAdmin(old).subscriptions()).toMatchObject([{ name: 'mail', events: ['paid'] }]);
    });

    test('is ended by the command, also for running processes', async () => {
      await open(released).drain();
      await replica(current, 'refunded', [], { workers: false });
      const worker = await replica(current, 'paid', []);
      await worker.emit('refunded', 1);
      await worker.drain();
      expect(await lanes()).not.toContainEqual(expect.stringMatching(/^reserved:/));
      expect(await command('finish-upgrade')).toEqual([5, expect.stringContaining('--yes')]);
      expect(await command('finish-upgrade', '--yes')).toEqual([0, 'The upgrade is finished.']);
      await until(async () => (await lanes())[0].startsWith('reserved:'));
      expect(await command('finish-upgrade', '--yes')).toEqual([0, 'No upgrade was pending.']);
    });
  },
  ['replica set'],
);
