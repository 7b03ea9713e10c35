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

async function runUntilStopped(): Promise<void> {
  const stopped = new Promise((resolve) => process.on('SIGINT', resolve).on('SIGTERM', resolve));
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
