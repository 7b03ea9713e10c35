import { setTimeout as sleep } from 'node:timers/promises';
import type { mongo } from 'mongoose';
import { isStepDown } from './storage-error.js';

const ASK_EVERY = 250;
const TRIES = 3;

/**
 * The reply to `hello`, once the replica set has a primary or `patience` ms have passed. The driver waits for one by
 * itself, but not with `directConnection`.
 */
export async function helloAfterElection(
  db: mongo.Db,
  patience: number,
  abandoned?: AbortSignal,
): Promise<mongo.Document> {
  const deadline = performance.now() + patience;
  for (;;) {
    const hello = await db.command({ hello: 1 });
    if (!hello.setName || hello.primary || performance.now() >= deadline) return hello;
    await sleep(ASK_EVERY, undefined, { signal: abandoned });
  }
}

/** For work that is safe to repeat, and that the driver does not repeat when the primary steps down under it. */
export async function despiteStepDowns(work: () => Promise<unknown>, abandoned?: AbortSignal): Promise<void> {
  for (let tries = 1; ; tries++) {
    try {
      return void (await work());
    } catch (error) {
      if (tries === TRIES || !isStepDown(error) || abandoned?.aborted) throw error;
    }
  }
}
