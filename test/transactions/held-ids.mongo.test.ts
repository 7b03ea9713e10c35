import { expect, test } from '@jest/globals';
import { describeBackends } from '../support/backends.js';
import { instancesOn, range } from '../support/instances.js';
import { gate } from '../support/waiting.js';

describeBackends(
  'an add whose id an open transaction holds',
  (storage) => {
    const { newDeeme, newWorker } = instancesOn(storage);

    /** Resolves, once another process holds the ids, to a function that ends its transaction. */
    async function hold(ids) {
      const [deeme, added, ended] = [newDeeme(), gate(), gate()];
      const transaction = deeme.transaction(async () => {
        await deeme.worker.addMany('q', ids, (id) => ({ id }));
        added.open();
        if ((await ended.opened) === 'abort') throw new RangeError();
      });
      await added.opened;
      const close = (how) => (ended.open(how), transaction.catch(() => undefined));
      return storage.own({ close }).close;
    }

    test.each([
      ['commit', false],
      ['abort', true],
    ])('holds up no other add, of its own batch or a later one, and is answered at the %s', async (how, created) => {
      const worker = newWorker();
      const ids = range(120).map((n) => `held${n}`);
      const end = await hold(ids);
      let answered = 0;
      const repeat = (id, n) => worker.add('q', 0, { id, key: n % 2 ? id : undefined }).finally(() => answered++);
      const unrelated = (name) =>
        [{ id: name }, { id: `${name}+key`, key: name }, { key: name }, {}].map((options) =>
          worker.add('q', 0, options),
        );

      const [before, repeats, after] = [unrelated('before'), ids.map(repeat), unrelated('after')];
      const others = [...(await Promise.all([...before, ...after])), ...(await Promise.all(unrelated('later')))];
      expect([others.map((job) => job.created), answered]).toEqual([range(12).map(() => true), 0]);
      await end(how);
      expect((await Promise.all(repeats)).map((job) => job.created)).toEqual(ids.map(() => created));
      expect(await worker.jobs('q')).toBe(132);
    });

    test('keeps its place among the adds of its key', async () => {
      const worker = newWorker();
      const end = await hold(['held']);
      const add = (n, id) => worker.add('q', n, { key: 'k', id });
      const adds = [add(0), add(1, 'held'), add(2), add(3, 'chosen')];
      await worker.add('other', 0, { key: 'k' });
      adds.push(add(4), worker.addMany('q', range(106).slice(5), { key: 'k' }), add(106, 'last'));
      await worker.add('other', 0, { key: 'k' });
      await end('abort');
      await Promise.all(adds);
      const seen = [];
      await worker.work('q', (n) => void seen.push(n));
      await worker.drain();
      expect(seen).toEqual(range(107));
    });
  },
  ['replica set'],
);
