import { messageOf } from '../emitter/listener-errors.js';
import { aDuration, aTimeLimit, type Duration, toMilliseconds } from '../foundation/duration.js';
import { finishesWithin } from '../foundation/time-limit.js';
import { aString, checkOptions, listOf, quote, type Rules } from '../foundation/options.js';
import type { Engine } from '../jobs/engine.js';
import { aTally } from './admin-options.js';
import { combined, surveyQueues } from './queue-survey.js';

export interface HealthOptions<Key extends string = string> {
  /** The result's one key. Default: 'deeme'. */
  key?: Key;
  /** Down if the database takes longer to answer. Default: 3 s. */
  timeout?: Duration;
  /** Down if a queue that is not paused has had a due job waiting for longer. */
  maxDueAge?: Duration;
  /** Down if more jobs than this are dead. */
  maxDead?: number;
  /** The names or labels of the queues that the two limits apply to. Default: all. */
  queues?: readonly string[];
}

export type Health =
  | { status: 'up'; dead?: number; oldestDueAge?: number }
  | { status: 'down'; message: string; dead?: number; oldestDueAge?: number };

const RULES: Rules<HealthOptions> = {
  key: aString,
  timeout: aTimeLimit,
  maxDueAge: aDuration,
  maxDead: aTally,
  queues: listOf(aString),
};

/** Rejects only for bad options. */
export async function checkHealth(engine: Engine, options: HealthOptions = {}): Promise<Health> {
  checkOptions('health()', options, RULES);
  if (engine.isStopped) return { status: 'down', message: 'This process is shutting down.' };
  const timeout = toMilliseconds(options.timeout ?? '3s');
  const progress = { ifLate: `The database gave no answer in ${timeout} ms.` };
  const examined = examine(engine, options, progress).catch(down);
  return (await finishesWithin(examined, timeout)) ? examined : { status: 'down', message: progress.ifLate };
}

function down(error: unknown): Health & { status: 'down' } {
  return { status: 'down', message: messageOf(error) };
}

async function examine(engine: Engine, options: HealthOptions, progress: { ifLate: string }): Promise<Health> {
  const { use, backend } = engine.runtime;
  await use.open();
  const queues = await readQueues(engine, options);
  progress.ifLate =
    'The database answers reads, but confirmed no write in time. ' +
    "Check that a majority of the replica set's members is up and holds data.";
  const fault = await backend.checkHealth?.().then(() => undefined, down);
  if (!fault) return queues;
  return { ...queues, ...fault, ...(queues.status === 'down' && { message: `${fault.message} ${queues.message}` }) };
}

async function readQueues({ runtime }: Engine, { maxDueAge, maxDead, queues: chosen }: HealthOptions): Promise<Health> {
  if (maxDueAge === undefined && maxDead === undefined) {
    // Probes come often, so without limits one small read stands in for the counting.
    await runtime.backend.queues.pausedQueues();
    return { status: 'up' };
  }
  const queues = (await surveyQueues(runtime.backend)).filter(
    ({ name, label }) => !chosen || chosen.includes(name) || chosen.includes(label),
  );
  const active = queues.filter(({ paused }) => !paused);
  const figures = { dead: combined(queues).dead, oldestDueAge: combined(active).oldestDueAge ?? 0 };
  const faults: string[] = [];
  if (figures.oldestDueAge > toMilliseconds(maxDueAge ?? Infinity)) {
    const { label, lapsed } = active.find(({ oldestDueAge }) => oldestDueAge === figures.oldestDueAge)!;
    faults.push(`A job of ${quote(label)} has been due for ${figures.oldestDueAge} ms.`);
    if (lapsed > 0) faults.push(`Jobs of that queue whose lease has lapsed: ${lapsed}. Check that a worker runs.`);
  }
  if (figures.dead > (maxDead ?? Infinity)) faults.push(`Dead jobs: ${figures.dead}, and "maxDead" is ${maxDead}.`);
  return faults.length > 0 ? { status: 'down', message: faults.join(' '), ...figures } : { status: 'up', ...figures };
}
