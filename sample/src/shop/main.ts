import { MongoBackend } from 'nestjs-deeme';
import { openShop } from './open-shop.js';

// The shop as a process of its own. It keeps what it writes, so it takes its database as an argument.
const app = await openShop(new MongoBackend({ uri: process.argv[2] }));
app.enableShutdownHooks();
console.log(`The shop is open at ${await app.getUrl()}`);
