import { Meerkat, MongoBackend } from '../../../src/index.js';
import { serve } from '../../support/serve.js';
import { Person } from '../fixtures/models.js';

const people = new Meerkat({ backend: new MongoBackend({ uri: process.env.URI }) }).collection(Person);
let copies: Person[] = [];

serve({
  async load(id: string, count: number) {
    copies = (await Promise.all(Array.from({ length: count }, () => people.findId(id)))) as Person[];
  },
  add: (amount: number) => Promise.all(copies.map((copy) => copy.updateInc('likes', amount))),
});
