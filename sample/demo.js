// `npm run demo`: the shop and the warehouse as two processes on a real MongoDB. It checks all that it shows.
import assert from 'node:assert/strict';
import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { startReplicaSet } from '../scripts/mongod.js';
import { dropDatabase, throwAwayUri } from './dist/throw-away-database.js';

const PATIENCE = 60_000;
const COMMAND = join(import.meta.dirname, '../dist/admin/cli/bin.js');

const interrupted = new AbortController();
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => interrupted.abort(new Error('It was stopped.')));

const programs = [];
const step = (text) => console.log(`\n${text}`);
const show = (text) => console.log(text.trimEnd().replace(/^/gm, '    '));

async function until(what, condition) {
  for (const deadline = Date.now() + PATIENCE; Date.now() < deadline; await sleep(50)) {
    interrupted.signal.throwIfAborted();
    const value = await condition();
    if (value) return value;
  }
  throw new Error(`It waited in vain for ${what}.`);
}

async function start(name, uri) {
  const main = join(import.meta.dirname, 'dist', name, 'main.js');
  const env = { ...process.env, PORT: '0' };
  const child = spawn(process.execPath, [main, uri], { env, stdio: ['ignore', 'pipe', 'inherit'] });
  const ended = once(child, 'close');
  const program = { lines: [], stop: () => (child.kill(), ended) };
  programs.push(program);
  createInterface(child.stdout).on('line', (line) => {
    program.lines.push(line);
    show(`pid ${child.pid}  ${line}`);
  });
  await until(`the ${name}`, () => {
    assert.equal(child.exitCode, null, `The ${name} did not start.`);
    return program.lines.some((line) => line.startsWith(`The ${name} is open`));
  });
  return program;
}

async function demonstrate(uri) {
  const deeme = async (...args) =>
    (await promisify(execFile)(process.execPath, [COMMAND, ...args, '--uri', uri])).stdout;

  step('1. Two programs start. They share a database, and nothing else.');
  const [shop, warehouse] = await Promise.all([start('shop', uri), start('warehouse', uri)]);
  const [url] = /http\S+/.exec(shop.lines.join('\n'));
  const read = async (id) => (await fetch(`${url}/orders/${id}`)).json();
  const shipped = (id) => until('the shipment', async () => (await read(id)).status === 'shipped');
  const invoiced = (id) => until('the invoice', async () => (await read(id)).invoice);
  const place = async (order) => {
    const body = JSON.stringify(order);
    show(`POST /orders ${body}`);
    const answer = await fetch(`${url}/orders`, {
      method: 'POST',
      headers: { 'content-type': 'application/json' },
      body,
    });
    assert.equal(answer.status, 201);
    return (await answer.json())._id;
  };

  step('2. An order is placed. Its event crosses to the warehouse, and the answer crosses back.');
  const first = await place({ sku: 'teapot', quantity: 2 });
  await Promise.all([shipped(first), invoiced(first)]);
  show(JSON.stringify(await read(first)));

  step('3. The warehouse goes down. The next order is taken all the same, and its event waits.');
  await warehouse.stop();
  const second = await place({ sku: 'mug', quantity: 4 });
  await invoiced(second);
  const subscriptions = await deeme('subscriptions', '--app', 'warehouse');
  show(`$ deeme subscriptions --app warehouse\n${subscriptions}`);
  assert.match(subscriptions, /warehouse\/Packer\.pack +order\.placed +queued +1 /);
  assert.equal((await read(second)).status, 'placed');

  step('4. A new warehouse process starts, and gets the event that it missed.');
  const successor = await start('warehouse', uri);
  await shipped(second);
  show(JSON.stringify(await read(second)));
  await successor.stop();
  const packedBy = ({ lines }) => lines.flatMap((line) => /Packed .* order (\w+)/.exec(line)?.[1] ?? []);
  assert.deepEqual([packedBy(warehouse), packedBy(successor)], [[first], [second]]);
}

async function withDatabase(use) {
  const server = process.env.MONGO_URL ? undefined : await startReplicaSet();
  const uri = throwAwayUri(server?.getUri() ?? process.env.MONGO_URL);
  try {
    await use(uri);
  } finally {
    await Promise.all(programs.map((program) => program.stop()));
    await (server?.stop() ?? dropDatabase(uri));
  }
}

try {
  await withDatabase(demonstrate);
  step('Both orders were shipped, and each was packed once.');
} catch (error) {
  console.error(`\nThe demo failed. ${error.message}`);
  process.exitCode = 1;
}
