// `npm start`: both programs in one process, on Memory or in a throw-away database at MONGO_URL.
import type { INestApplicationContext } from '@nestjs/common';
import { MemoryBackend, MongoBackend } from 'nestjs-deeme';
import { openShop } from './shop/open-shop.js';
import { dropDatabase, throwAwayUri } from './throw-away-database.js';
import { openWarehouse } from './warehouse/open-warehouse.js';

function welcome(url: string, storage: string): string {
  const order = (json: string): string => `curl ${url}/orders -H 'content-type: application/json' -d '${json}'`;
  return `
The shop and the warehouse are running ${storage}. Try:

  curl ${url}/products
  ${order('{"sku":"teapot","quantity":2}')}
  curl ${url}/orders

The warehouse cannot post this one, and leaves a dead job:

  ${order('{"sku":"anvil"}')}

The dashboard is at ${url}/deeme. Ctrl-C stops it all.
`;
}

/** npm passes a signal to its shell, which may die without passing it on. So losing the parent counts too. */
function stopRequest(): Promise<unknown> {
  const parent = process.ppid;
  return new Promise((resolve) => {
    process.on('SIGINT', resolve).on('SIGTERM', resolve);
    if (process.env.npm_command) setInterval(() => process.ppid !== parent && resolve(undefined), 250).unref();
  });
}

async function runUntilStopped(): Promise<void> {
  const stopped = stopRequest();
  const uri = process.env.MONGO_URL && throwAwayUri(process.env.MONGO_URL);
  const backend = uri ? new MongoBackend({ uri }) : new MemoryBackend();
  const apps: INestApplicationContext[] = [await openWarehouse(backend)];
  try {
    const shop = await openShop(backend);
    apps.unshift(shop);
    console.log(welcome(await shop.getUrl(), uri ? 'on MongoDB, in a throw-away database' : 'in memory'));
    await stopped;
  } finally {
    for (const app of apps) await app.close();
    if (uri) await dropDatabase(uri);
  }
}

await runUntilStopped().catch((error: Error) => {
  console.error(`The sample stopped: ${error.message}`);
  process.exitCode = 1;
});
