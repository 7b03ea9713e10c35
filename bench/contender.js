// One contender of one scenario: it sets up once, and then measures each time that it is asked.
import { scenarios } from './scenarios/index.js';

const [id, name, servers] = process.argv.slice(2);
const measure = await scenarios[id].contenders[name](JSON.parse(servers));
process.on('disconnect', () => process.exit(1));
process.on('message', async (request) => {
  if (request === 'stop') process.exit(0);
  globalThis.gc();
  process.send(await measure());
});
process.send('ready');
