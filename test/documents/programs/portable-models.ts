import { MemoryBackend, Meerkat } from '../../../src/index.js';
import { serve } from '../../support/serve.js';
import { Address, Person } from '../fixtures/models.js';

serve({
  async exercise() {
    const people = new Meerkat({ backend: new MemoryBackend() }).collection(Person);
    const ann = await people.create({
      name: 'Ann',
      born: '2025-04-03T12:00',
      seen: '2025-04-03',
      home: { city: 'Rome' },
    });
    await ann.updateInc('home.visits');
    return {
      hasMetadata: Reflect.hasMetadata('design:type', Person.prototype, 'name'),
      definesFields: Object.hasOwn(new Person(), 'name'),
      offset: ann.born!.getTimezoneOffset(),
      facts: [
        ann.born!.toISOString(),
        ann.seen!.epoch,
        ann.home instanceof Address && ann.home.visits,
        ann.cache,
        Reflect.set(ann, 'name', 'Bea'),
        await people.count({ born: { $gte: '2025-04-03T12:00', $lt: '2025-04-03T12:01' } }),
      ],
    };
  },
});
