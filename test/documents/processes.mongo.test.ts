import { expect, test } from '@jest/globals';
import { useStorage } from '../support/backends.js';
import { usePrograms } from '../support/programs.js';
import { Person } from './fixtures/models.js';
import { meerkatOn } from './fixtures/setup.js';

const storage = useStorage('replica set');
const start = usePrograms();

test('updates from four processes are all counted, and min holds between them', async () => {
  const people = meerkatOn(storage).collection(Person);
  const likers = [1, 2, 3, 4].map(() =>
    start(new URL('programs/liker.ts', import.meta.url), { env: { URI: storage.uri } }),
  );
  const inAll = async (programs, ...call) => (await Promise.all(programs.map((each) => each.call(...call)))).flat();

  const ann = await people.create({ name: 'Ann' });
  await inAll(likers, 'load', String(ann._id), 25);
  expect(await inAll(likers, 'add', 1)).toEqual(Array(100).fill(true));
  await ann.sync();
  expect(ann.likes).toBe(100);

  const bea = await people.create({ name: 'Bea', likes: 10 });
  await inAll(likers, 'load', String(bea._id), 1);
  expect((await inAll(likers.slice(0, 2), 'add', -7)).sort()).toEqual([false, true]);
  await bea.sync();
  expect(bea.likes).toBe(3);
});
