import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { Readable } from 'node:stream';
import { describe, expect, test } from '@jest/globals';
import { withDatabase } from '../../src/admin/cli/database-uri.js';
import { run } from '../../src/admin/cli/run.js';
import { DeemeAdmin } from '../../src/index.js';
import { useStorage } from '../support/backends.js';
import { instancesOn, recorder } from '../support/instances.js';
import { makeDead, makeDormant, makeLapsed } from './fixtures.js';

describe('the deeme command', () => {
  const storage = useStorage('replica set');
  const { newDeeme, newWorker } = instancesOn(storage);
  const counts = async () => (await new DeemeAdmin(newDeeme()).queues())[0];

  /** With `typed`, there is a terminal, and that is what the operator types. */
  async function deeme(args, { typed, env = { MONGO_URL: storage.uri } } = {}) {
    const result = { out: '', err: '' };
    const code = await run(typeof args === 'string' ? args.split(' ') : args, {
      env,
      stdin: Object.assign(Readable.from([typed ?? '']), { isTTY: typed !== undefined }),
      stdout: { write: (text) => (result.out += text) },
      stderr: { write: (text) => (result.err += text) },
    });
    return { code, ...result };
  }
  const json = async (args) => JSON.parse((await deeme(`${args} --json`)).out);

  test('stats and jobs show what is stored, and start nothing', async () => {
    const worker = newWorker({ workers: false });
    await makeDead(worker, 'resize', ['a', 'b']);
    await worker.add('resize', { size: 10n, tags: new Set(['x']) }, { id: 'c' });
    await worker.schedule('often', { every: '150s', queue: 'resize' });
    const { code, out } = await deeme('stats');
    expect(code).toBe(0);
    expect(out).toMatch(/^resize +job +1 +0 +0 +0 +2 +0 +\d+m?s$/m);
    expect(out).toMatch(/^often +resize +every 150s/m);
    expect((await deeme('jobs resize --limit 1')).out).toMatch(/dead .*PermanentError: declined\n\n.*--offset 1/);
    expect((await deeme('jobs resize a')).out).toMatch(/data:\n {2}\{ id: 'a' \}[^]*fixtures\.ts/);
    expect(await json('jobs resize --state waiting')).toMatchObject({ items: [{ data: { size: '10', tags: ['x'] } }] });
    expect((await json('stats')).queues).toMatchObject([{ name: 'resize', waiting: 1, running: 0, dead: 2 }]);
  });

  test('a database that is not ours is refused by its name, and nothing is created in it', async () => {
    const name = `${storage.db.databaseName}_typo`;
    for (const args of ['stats', 'subscriptions', 'jobs q', 'pause q']) {
      expect(await deeme(`${args} --db ${name}`)).toMatchObject({ code: 3, err: expect.stringContaining(`"${name}"`) });
    }
    expect(await storage.db.client.db(name).collections()).toEqual([]);
  });

  test.each([1, 2])('commands that read leave format %i as it is, and name the database', async (version) => {
    await makeDead(newWorker({ workers: false }), 'q', ['a']);
    const [meta, jobs] = [storage.db.collection('deeme_meta'), storage.db.collection('deeme_jobs')];
    await meta.replaceOne({ _id: 'format' }, { version });
    if (version === 1) await jobs.dropIndex('bundles');
    const indexes = await jobs.indexes();
    const env = { MONGO_URL: storage.uri.replace(storage.db.databaseName, '') };
    for (const args of ['stats', 'subscriptions', 'jobs q', 'jobs q a']) {
      const answer = await deeme(`${args} --db ${storage.db.databaseName}`, { env });
      expect(answer).toMatchObject({ code: 0, err: expect.stringContaining(`"${storage.db.databaseName}"`) });
    }
    expect([await meta.findOne({ _id: 'format' }), await jobs.indexes()]).toEqual([
      { _id: 'format', version },
      indexes,
    ]);
  });

  test.each([
    ['mongodb://h', 'mongodb://h/shop?'],
    ['mongodb+srv://u:p@h/?w=1', 'mongodb+srv://u:p@h/shop?w=1&authSource=admin'],
    ['mongodb://u:p@a,b/users', 'mongodb://u:p@a,b/shop?authSource=users'],
    ['mongodb://u:p@h/x?authSource=y', 'mongodb://u:p@h/shop?authSource=y'],
  ])('--db keeps the user of %s', (uri, expected) => {
    expect(withDatabase(uri, 'shop')).toBe(expected);
  });

  test('a dead job is shown with its causes, and a lapsed one as lapsed', async () => {
    const worker = newWorker({ workers: false });
    const cause = new AggregateError([new Error('port closed'), new Error('no route')]);
    await makeDead(worker, 'q', ['a'], { message: 'fetch failed', cause });
    await makeLapsed(worker, storage.backend(), 'q', 'b');
    expect((await deeme('jobs q')).out).toContain('fetch failed (caused by Error: port closed)');
    expect((await deeme('jobs q a')).out).toMatch(/caused by AggregateError[^]*part 2: Error: no route\n +at /);
    expect((await deeme('stats')).out).toMatch(/^q .* 1 lapsed$/m);
    expect((await deeme('jobs q --state running')).out).toMatch(/^b +lapsed /m);
    expect((await deeme('jobs q b')).out).toContain('Its lease has lapsed.');
    expect(await json('jobs q b')).toMatchObject({ state: 'running', lapsed: true });
  });

  test('retry, cancel, pause and resume act, and a job that did not change is exit code 3', async () => {
    await makeDead(newWorker(), 'q', ['a', 'b', 'c']);
    expect(await deeme('retry q a nobody')).toMatchObject({ code: 3, out: 'Retried 1 job.\n' });
    expect(await json('retry q --all')).toEqual({ retried: 2 });
    expect(await json('cancel q a')).toEqual({ cancelled: 1 });
    expect(await json('cancel q --all')).toEqual({ cancelled: 2 });
    expect(await json('retry q --all --state cancelled')).toEqual({ retried: 3 });
    await deeme('pause q');
    expect(await counts()).toMatchObject({ waiting: 3, paused: true });
    await deeme('resume q');
    expect(await counts()).toMatchObject({ paused: false });
  });

  test('bulk removal needs a yes, from the terminal or from --yes', async () => {
    const worker = newWorker();
    await makeDead(worker, 'q', ['a', 'b', 'c']);
    await worker.add('q', 1);
    expect(await deeme('remove q --all')).toMatchObject({ code: 5, err: expect.stringContaining('--yes') });
    expect((await deeme('remove q a b')).code).toBe(5);
    for (const typed of ['n\n', '\n', '']) expect((await deeme('remove q --all', { typed })).code).toBe(5);
    expect((await deeme('remove q a')).code).toBe(0);
    expect(await counts()).toMatchObject({ dead: 2, waiting: 1 });
    expect(await deeme('remove q --all', { typed: 'y\n' })).toMatchObject({
      code: 0,
      err: expect.stringContaining('Remove 2 dead jobs of "q"?'),
    });
    expect(await counts()).toMatchObject({ dead: 0, waiting: 1 });
    expect(await json('remove q --all --state waiting --yes')).toEqual({ removed: 1 });
  });

  test('emit queues JSON arguments for subscribers, once for each id', async () => {
    const heard = recorder();
    const billing = newDeeme({ app: 'billing' });
    await billing.on('order.*', heard, { name: 'ledger' });
    const line = 'emit order.paid {"n":1} "two" --id 7';
    expect([await json(line), await json(line)]).toEqual(Array(2).fill({ event: 'order.paid', subscribers: 1 }));
    await billing.drain();
    expect(heard.calls).toEqual([[{ n: 1 }, 'two']]);
    expect((await deeme('jobs billing/ledger --state done')).out).toMatch(/^7 +done +order\.paid/m);
    expect((await deeme('emit oder.paid')).code).toBe(3);
    expect(await json('subscriptions')).toMatchObject([{ app: 'billing', name: 'ledger' }]);
  });

  test('a dormant subscription is listed and removed, and a live one is kept', async () => {
    const id = await makeDormant(newDeeme({ app: 'old' }), storage.backend(), 'roar', 'ear');
    const live = await newDeeme().on('roar', () => {}, { name: 'live' });
    expect((await deeme('subscriptions --dormant')).out).toMatch(
      new RegExp(`^ID.*\n${id} +old/ear +roar .*dormant\n$`),
    );
    expect((await deeme(`unsubscribe ${id}`)).code).toBe(5);
    expect((await deeme(`unsubscribe ${id} --yes`)).code).toBe(0);
    expect((await deeme(`unsubscribe ${id} --yes`)).code).toBe(3);
    expect(await deeme(`unsubscribe ${live.id} -y`)).toMatchObject({ code: 1, err: expect.stringMatching(/IN_USE/) });
  });

  test('a label of two queues is refused with their names, which stats shows', async () => {
    const [first, second] = [newDeeme(), newDeeme()];
    await first.on('a', () => {}, { name: 'ear' });
    await second.once('b', 'ear');
    await second.emit('b');
    const { code, err } = await deeme('pause zoo/ear');
    expect([code, err]).toEqual([2, expect.stringContaining('deeme:handler:zoo/ear')]);
    expect((await deeme('stats')).out).toContain('deeme:handler:zoo/ear');
    expect((await deeme('pause deeme:handler:zoo/ear')).code).toBe(0);
  });

  test('stored text reaches the terminal as text, and JSON still gives it back', async () => {
    const message = '\u001b[2J\u009b31m\u202e\r';
    await makeDead(newWorker(), 'q\u202e', ['a'], { message });
    for (const args of ['stats', 'jobs q\u202e', 'jobs q\u202e a', 'jobs q\u202e a --json']) {
      const { code, out } = await deeme(args);
      expect([code, out.replaceAll('\n', '').match(/[\p{Cc}\u202e]/u)]).toEqual([0, null]);
    }
    expect((await json('jobs q\u202e a')).error.message).toBe(message);
  });

  test.each([
    [[], 2, 'Give a command'],
    ['stat', 2, 'Did you mean "stats"?'],
    ['constructor', 2, 'Unknown command'],
    ['stats --jsn', 2, 'Did you mean "json"?'],
    ['stats --all', 2, 'Unknown option "all"'],
    ['stats --uri', 2, 'needs a value'],
    ['stats --uri --json', 2, 'needs a value'],
    ['stats extra', 2, 'Usage: deeme stats'],
    ['remove q --all --yes=no', 2, 'takes no value'],
    ['jobs', 2, 'Usage: deeme jobs <queue>'],
    ['jobs q --limit many', 2, '"limit"'],
    ['retry q', 2, 'either the ids'],
    ['remove q a --all', 2, 'either the ids'],
    ['remove q a --state done', 2, '--state goes with --all'],
    ['remove q --all --state old', 2, '"cancelled"'],
    ['emit order.*', 2, 'INVALID_NAME'],
    ['emit roar --delay soon', 2, '"delay"'],
    ['jobs nowhere', 3, 'no queue "nowhere"'],
    ['emit roar {hunter2', 2, 'not JSON'],
    ['mongodb://me:hunter2@127.0.0.1/db stats', 2, 'Unknown command'],
    ['stats --url=mongodb://me:hunter2@127.0.0.1/db', 2, 'Did you mean "uri"?'],
    ['stats --uri me:hunter2@127.0.0.1', 2, 'not a MongoDB connection string'],
  ])('%s ends with %i and says why', async (args, code, text) => {
    const result = await deeme(args);
    expect(result).toEqual({ code, out: '', err: expect.stringContaining(text) });
    expect(result.err).not.toContain('hunter2');
  });

  test('help needs no database, and the rest asks for one', async () => {
    expect(await deeme('--help', { env: {} })).toMatchObject({ code: 0, out: expect.stringContaining('Exit codes') });
    expect((await deeme('remove -h', { env: {} })).out).toContain('--yes');
    expect(await deeme('stats', { env: {} })).toMatchObject({ code: 2, err: expect.stringContaining('MONGO_URL') });
  });

  test('a server that hangs up is exit code 4, without the password', async () => {
    const server = createServer((socket) => socket.destroy()).listen(0, '127.0.0.1');
    await once(server, 'listening');
    const uri = `mongodb://me:hunter2@127.0.0.1:${server.address().port}/db?serverSelectionTimeoutMS=200`;
    const { code, err } = await deeme(['stats', '--uri', uri]).finally(() => server.close());
    expect([code, err.includes('hunter2')]).toEqual([4, false]);
  });

  test("the package's built command ends by itself, with its exit code", async () => {
    const root = new URL('../..', import.meta.url);
    const { bin } = JSON.parse(readFileSync(new URL('package.json', root), 'utf8'));
    expect(readFileSync(new URL(bin.deeme, root), 'utf8')).toMatch(/^#!\/usr\/bin\/env node\n/);
    const child = spawn(process.execPath, [bin.deeme, 'jobs', 'q', '--uri', storage.uri], {
      cwd: root,
      stdio: 'ignore',
    });
    expect(await once(child, 'exit')).toEqual([3, null]);
  });
});
