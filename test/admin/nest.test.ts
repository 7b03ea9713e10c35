import { afterEach, expect, test } from '@jest/globals';
import { Injectable } from '@nestjs/common';
import { HealthCheckService, TerminusModule } from '@nestjs/terminus';
import { Test } from '@nestjs/testing';
import { SharedReading } from '../../src/admin/shared-reading.js';
import { Deeme, DeemeAdmin, DeemeModule, DeemeService, MemoryBackend, OnEvent, OnJob } from '../../src/index.js';
import { typeErrors } from '../support/compile.js';
import { makeDead } from './fixtures.js';

let app;
afterEach(() => app?.close());

@Injectable()
class Handlers {
  @OnEvent('roar') inline() {}
  @OnEvent('roar', { delivery: 'queued' }) queued() {}
  @OnJob('fail', { attempts: 1 }) fail() {
    throw new Error('no luck');
  }
}

async function boot(options, logger = { log() {}, warn() {}, error() {} }) {
  const imports = [DeemeModule.forRoot(options), TerminusModule];
  app = await Test.createTestingModule({ imports, providers: [Handlers] })
    .setLogger(logger)
    .compile();
  await app.init();
  return { deeme: app.get(DeemeService), admin: app.get(DeemeAdmin) };
}

test('terminus takes what health() gives, up or down', async () => {
  const { deeme, admin } = await boot();
  const check = () => app.get(HealthCheckService).check([() => admin.health({ maxDead: 0 })]);
  expect(await check()).toMatchObject({ status: 'ok', info: { deeme: { status: 'up' } } });
  await makeDead(deeme.worker, 'q', [1]);
  await expect(check()).rejects.toMatchObject({ status: 503, response: { error: { deeme: { dead: 1 } } } });
});

test("terminus's types take it too, and the admin takes a typed Deeme", () => {
  expect(typeErrors(new URL('programs/typed-use.ts', import.meta.url))).toEqual([]);
});

test('health is down, and does not wait, when the store fails or never answers', async () => {
  const backend = new MemoryBackend();
  app = new Deeme({ backend });
  const admin = new DeemeAdmin(app);
  backend.queues.pausedQueues = () => new Promise(() => {});
  expect((await admin.health({ timeout: 20 })).deeme).toEqual({
    status: 'down',
    message: 'The database gave no answer in 20 ms.',
  });
  backend.queues.pausedQueues = () => Promise.reject(new Error('gone'));
  expect((await admin.health()).deeme).toEqual({ status: 'down', message: 'gone' });
});

test('interceptors wrap inline, queued and job handlers, the first outermost, with what they captured', async () => {
  const steps = [];
  const outer = (call, next) => (steps.push(`outer ${call.handler}`), next());
  const inner = {
    capture: ({ kind }) => ({ tenant: `of ${kind}` }),
    intercept: (call, next) => (steps.push(`inner ${call.carrier.tenant}`), next()),
  };
  const { deeme } = await boot({ interceptors: [outer, inner] });
  await deeme.emit('roar');
  await deeme.drain();
  await deeme.worker.add('fail');
  await deeme.drain();
  expect(
    steps
      .join(', ')
      .split(/, (?=outer)/)
      .sort(),
  ).toEqual([
    'outer Handlers.inline, inner of event',
    'outer Handlers.queued, inner of event',
    'outer fail, inner of job',
  ]);
});

test("a failure goes to Nest's logger, with its stack and without its payload", async () => {
  const errors = [];
  const { deeme } = await boot({}, { log() {}, warn() {}, error: (...args) => errors.push(args) });
  await deeme.worker.add('fail', { card: 'top secret' });
  await deeme.drain();
  expect(errors).toEqual([
    [expect.stringContaining('is dead: no luck'), expect.stringContaining('nest.test'), 'Deeme'],
  ]);
  expect(JSON.stringify(errors)).not.toContain('top secret');
});

test('a shared reading is made once for all who ask, and again after a change or a failure', async () => {
  let reads = 0;
  const reading = new SharedReading(async () => (++reads === 1 ? Promise.reject(new Error('down')) : reads), 3_600_000);
  await expect(reading.get()).rejects.toThrow('down');
  expect([...(await Promise.all([reading.get(), reading.get()])), await reading.get()]).toEqual([2, 2, 2]);
  reading.forget();
  expect(await reading.get()).toBe(3);
});
