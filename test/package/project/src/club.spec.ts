import { Test } from '@nestjs/testing';
import { DeemeModule, Job } from 'nestjs-deeme';
import { TestBackend, testJob } from 'nestjs-deeme/testing';
import { Club, ClubModule } from './club.js';

it('welcomes a person at once, and likes them a day later', async () => {
  const backend = new TestBackend();
  const app = await Test.createTestingModule({ imports: [DeemeModule.forRoot({ backend }), ClubModule] }).compile();
  await app.init();
  try {
    const club = app.get(Club);
    const job = await club.join('Ada', 24 * 3600_000);
    await club.deeme.drain();
    expect(club.welcomed).toEqual(['Ada']);
    expect(await club.people.count({ likes: 0 })).toBe(1);

    backend.advance('1d');
    await club.deeme.drain();
    expect(await job.result()).toBe(1);
  } finally {
    await app.close();
  }
}, 60_000);

it('gets the same classes from each entry point', () => {
  expect(testJob(1)).toBeInstanceOf(Job);
});
