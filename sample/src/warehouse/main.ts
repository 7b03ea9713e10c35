import { MongoBackend } from 'nestjs-deeme';
import { openWarehouse } from './open-warehouse.js';

// The warehouse as a process of its own. It keeps what it writes, so it takes its database as an argument.
const app = await openWarehouse(new MongoBackend({ uri: process.argv[2] }));
app.enableShutdownHooks();
console.log('The warehouse is open');
