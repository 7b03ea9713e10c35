import { Deeme, Meerkat, MongoBackend } from '../../../src/index.js';
import { serve } from '../../support/serve.js';
import { Order } from '../fixtures/models.js';

const backend = new MongoBackend({ uri: process.env.URI });
const deeme = new Deeme({ app: 'shop', backend });
const orders = new Meerkat({ backend, events: deeme }).collection(Order);

const runTransaction = backend.runTransaction.bind(backend);

serve({
  /** Dies as soon as the server has acknowledged the commit. */
  async orderAndDie() {
    const die = () => new Promise<never>(() => process.kill(process.pid, 'SIGKILL'));
    backend.runTransaction = (attempt) => runTransaction(attempt).then(die);
    await orders.create({ total: 1 });
  },
});
