import { expect, test } from '@jest/globals';
import { mapOverlapping } from '../../src/foundation/map-overlapping.js';
import { range } from '../support/instances.js';
import { sleep } from '../support/waiting.js';

test('it answers in the order of the items, with no more under way than allowed', async () => {
  let [underWay, most] = [0, 0];
  const double = async (n) => {
    most = Math.max(most, ++underWay);
    await sleep(n % 3 ? 1 : 5);
    underWay--;
    return 2 * n;
  };
  expect(await mapOverlapping(range(7), 3, double)).toEqual([0, 2, 4, 6, 8, 10, 12]);
  expect(most).toBe(3);
});

test('after an error it starts nothing, and rejects once the rest has ended', async () => {
  const ended = [];
  const work = (n) => (n === 1 ? Promise.reject(new RangeError()) : sleep(5).then(() => ended.push(n)));
  await expect(mapOverlapping(range(7), 3, work)).rejects.toThrow(RangeError);
  expect(ended).toEqual([0, 2]);
});
