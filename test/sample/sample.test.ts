import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { get } from 'node:http';
import { createServer } from 'node:net';
import { afterEach, beforeAll, expect, test } from '@jest/globals';
import { throwAwayUri } from '../../sample/src/throw-away-database.js';
import { describeBackends } from '../support/backends.js';
import { range } from '../support/instances.js';
import { until } from '../support/waiting.js';

const cwd = new URL('../..', import.meta.url);
const running = [];

// `npm start` and `npm run demo` would build the package too, under the feet of the other tests.
beforeAll(() => {
  execFileSync(process.execPath, ['node_modules/typescript/bin/tsc', '-p', 'sample'], { cwd, stdio: 'inherit' });
}, 180_000);
afterEach(() => Promise.all(running.splice(0).map((program) => program.stop())));

function run(script, env) {
  const child = spawn(process.execPath, [script], { cwd, env: { ...process.env, PORT: '0', MONGO_URL: '', ...env } });
  const exited = once(child, 'close').then(([code]) => code);
  const program = { output: '', exited, stop: () => (child.kill('SIGINT'), exited) };
  for (const stream of [child.stdout, child.stderr]) stream.on('data', (text) => (program.output += text));
  running.push(program);
  return program;
}

const start = (env) => run('sample/dist/start.js', env);

describeBackends(
  'npm start',
  (storage) => {
    test('serves the shop, refuses bad requests clearly, and leaves nothing behind', async () => {
      const sampleDatabases = async () => {
        const { databases = [] } = (await storage.db?.admin().listDatabases({ nameOnly: true })) ?? {};
        return databases.filter(({ name }) => name.startsWith('deeme_sample_'));
      };
      const before = await sampleDatabases();
      const sample = start({ MONGO_URL: storage.uri ?? '' });
      const [, url] = await until(() => /dashboard is at (\S+)\/deeme/.exec(sample.output));
      const read = async (path) => (await fetch(url + path)).json();
      const post = (body) =>
        fetch(`${url}/orders`, { method: 'POST', headers: { 'content-type': 'application/json' }, body });

      const printed = [...sample.output.matchAll(/curl (\S+)(?:.* -d '(.*)')?/g)];
      const statuses = [];
      for (const [, address, body] of printed) statuses.push((await (body ? post(body) : fetch(address))).status);
      expect(statuses).toEqual([200, 201, 200, 201]);
      const [anvil, teapot] = await until(async () => {
        const orders = await read('/orders');
        return orders[1].status === 'shipped' && orders.every(({ invoice }) => invoice) && orders;
      });
      expect(await read(`/orders/${teapot._id}`)).toMatchObject({ total: 4800, tracking: expect.any(String) });
      expect(anvil.status).toBe('placed');
      const overview = await until(async () => {
        const answer = await read('/deeme/api/overview');
        return answer.subscriptions.some(({ app, dead }) => app === 'warehouse' && dead === 1) && answer;
      });
      expect(overview.schedules).toMatchObject([{ queue: 'restock' }]);

      const rush = await Promise.all(range(6).map(() => post('{"sku":"mug","quantity":3}')));
      expect(rush.map(({ status }) => status).sort()).toEqual([201, 201, 201, 409, 409, 409]);

      const refusals = [
        [post('{"sku":"kettle"}'), 404],
        [post('{"sku":{"$ne":null}}'), 400],
        [post('{"sku":"mug","total":0}'), 400],
        ...['0', '1.5', '"1"', 'null', '1e99'].map((quantity) => [post(`{"sku":"mug","quantity":${quantity}}`), 400]),
        ...['{', '[]', ''].map((body) => [post(body), 400]),
        [post(`{"sku":"${'x'.repeat(200_000)}"}`), 413],
        [fetch(`${url}/orders`, { method: 'POST' }), 400],
        [fetch(`${url}/orders/7`), 400],
        [fetch(`${url}/orders/${'0'.repeat(24)}`), 404],
      ];
      for (const [answer, statusCode] of refusals) {
        expect(await (await answer).json()).toMatchObject({ statusCode, message: expect.any(String) });
      }
      expect(await read('/orders')).toHaveLength(5);
      expect((await read('/products')).map(({ stock }) => stock)).toEqual([9, 1, 8]);

      const [rebound] = await once(get(`${url}/deeme`, { headers: { host: 'elsewhere.test' } }), 'response');
      expect([rebound.resume().statusCode, (await fetch(`${url}/deeme`)).status]).toEqual([403, 200]);

      if (storage.db) {
        expect(await sampleDatabases()).toHaveLength(before.length + 1);
        expect(await storage.db.collections()).toEqual([]);
      }
      expect(await sample.stop()).toBe(0);
      expect(await sampleDatabases()).toEqual(before);
    });
  },
  ['memory', 'replica set'],
);

describeBackends(
  'npm start',
  (storage) => {
    test('says that it needs a replica set', async () => {
      const sample = start({ MONGO_URL: storage.uri });
      expect([await sample.exited, sample.output]).toEqual([1, expect.stringContaining('need a replica set')]);
    });
  },
  ['standalone'],
);

test('npm start says what to do about a port that is taken', async () => {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const sample = start({ PORT: String(server.address().port) });
  const code = await sample.exited.finally(() => server.close());
  expect([code, sample.output]).toEqual([1, expect.stringContaining('Choose another with PORT')]);
});

test('npm start stops when npm alone gets the signal', async () => {
  const env = { ...process.env, PORT: '0', MONGO_URL: '' };
  const npm = spawn('npm', ['start', '--ignore-scripts'], { cwd, env, stdio: ['ignore', 'pipe', 'ignore'] });
  let output = '';
  npm.stdout.on('data', (text) => (output += text));
  const [url] = await until(() => /http:\S+\/deeme/.exec(output));
  npm.kill();
  // The pipe closes only when the sample has ended too.
  await once(npm, 'close');
  await expect(fetch(url)).rejects.toThrow();
});

test.each([
  ['mongodb://a:1,b:2', 'mongodb://a:1,b:2/DB'],
  ['mongodb://a/real?replicaSet=rs0', 'mongodb://a/DB?replicaSet=rs0'],
  ['mongodb://me:pw@a/real', 'mongodb://me:pw@a/DB?authSource=real'],
  ['mongodb://me:pw@a/real?authSource=admin', 'mongodb://me:pw@a/DB?authSource=admin'],
])('the throw-away database for %s keeps its server and its sign-in', (url, expected) => {
  expect(throwAwayUri(url).replace(/deeme_sample_\w+/, 'DB')).toBe(expected);
});

describeBackends(
  'npm run demo',
  () => {
    test('starts its own MongoDB, passes its checks and ends by itself', async () => {
      const demo = run('sample/demo.js');
      expect([await demo.exited, demo.output]).toEqual([0, expect.stringContaining('each was packed once')]);
    }, 180_000);
  },
  ['replica set'],
);
