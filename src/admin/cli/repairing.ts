import { JOB_STATES, type JobState } from '../../backends/contract/job-store.js';
import { DeemeError } from '../../emitter/deeme-error.js';
import { quote } from '../../foundation/options.js';
import { checkState } from '../admin-options.js';
import { type Command, type Invocation, type Report, usageError } from './command.js';
import { findQueue } from './find-queue.js';
import { counted } from './layout.js';

/** The ids that follow the queue, or undefined for `--all`. */
function chosenIds({ operands, flags }: Invocation): string[] | undefined {
  const ids = [...new Set(operands.slice(1))];
  if (ids.length > 0 === Boolean(flags.all)) throw usageError('Give either the ids of jobs, or --all.');
  if (ids.length > 0 && flags.state !== undefined) throw usageError('--state goes with --all, not with ids.');
  return flags.all ? undefined : ids;
}

function changed(verb: string, count: number, ids: readonly string[] | undefined, otherwise = ''): Report {
  const left = ids ? ids.length - count : 0;
  return {
    json: { [verb.toLowerCase()]: count },
    lines: [`${verb} ${counted(count, 'job')}.`],
    missing: left > 0 ? `${counted(left, 'job')} did not change: unknown${otherwise}.` : undefined,
  };
}

export const retry: Command = {
  usage: '<queue> (<id>... | --all)',
  summary: 'Run dead or cancelled jobs again, with fresh attempts',
  operands: [1, Infinity],
  flags: { all: 'Every job in the state', state: 'With --all: dead or cancelled. Default: dead' },
  async run(invocation) {
    const { admin, operands, flags } = invocation;
    const ids = chosenIds(invocation);
    const state = (flags.state ?? 'dead') as 'dead' | 'cancelled';
    checkState('--state', state, ['dead', 'cancelled']);
    const { name } = await findQueue(admin, operands[0]!);
    const count = await (ids ? admin.retry(name, ids) : admin.retryAll(name, state));
    return changed('Retried', count, ids, ', or neither dead nor cancelled');
  },
};

export const cancel: Command = {
  usage: '<queue> (<id>... | --all)',
  summary: 'Cancel waiting or running jobs. They can be retried',
  operands: [1, Infinity],
  flags: { all: 'Every waiting job' },
  async run(invocation) {
    const { admin, operands } = invocation;
    const ids = chosenIds(invocation);
    const { name } = await findQueue(admin, operands[0]!);
    return changed('Cancelled', await (ids ? admin.cancel(name, ids) : admin.cancelAll(name)), ids, ', or finished');
  },
};

export const remove: Command = {
  usage: '<queue> (<id>... | --all)',
  summary: 'Delete jobs for good. For more than one, it asks first',
  operands: [1, Infinity],
  flags: { all: 'Every job in the state', state: 'With --all: which state. Default: dead', yes: 'Do not ask' },
  async run(invocation) {
    const { admin, operands, flags, confirm } = invocation;
    const ids = chosenIds(invocation);
    const state = (flags.state ?? 'dead') as JobState;
    checkState('--state', state, JOB_STATES);
    const queue = await findQueue(admin, operands[0]!);
    if (ids) {
      if (ids.length > 1) await confirm(`Remove ${ids.length} jobs of ${quote(queue.label)}`);
      return changed('Removed', await admin.remove(queue.name, ids), ids);
    }
    if (queue[state] === 0) return changed('Removed', 0, ids);
    await confirm(`Remove ${counted(queue[state], `${state} job`)} of ${quote(queue.label)}`);
    return changed('Removed', await admin.removeAll(queue.name, state), ids);
  },
};

function switching(action: 'pause' | 'resume', summary: string): Command {
  return {
    usage: '<queue>',
    summary,
    operands: [1, 1],
    flags: {},
    async run({ admin, operands }) {
      const { name, label } = await findQueue(admin, operands[0]!);
      await admin[action](name);
      return { json: { queue: name, paused: action === 'pause' }, lines: [`Queue ${quote(label)} is ${action}d.`] };
    },
  };
}

export const pause = switching('pause', 'Stop all processes from starting the jobs of a queue');
export const resume = switching('resume', 'Undo a pause');

export const unsubscribe: Command = {
  usage: '<id>',
  summary: 'Delete a dormant subscription with its waiting deliveries. It asks first',
  operands: [1, 1],
  flags: { force: 'Also if it is not dormant', yes: 'Do not ask' },
  async run({ admin, operands, flags: { force }, confirm }) {
    const id = operands[0]!;
    const held = (await admin.subscriptions()).find((each) => each.id === id);
    const what = held ? `${quote(`${held.app}/${held.name}`)} with ${counted(held.waiting, 'waiting job')}` : quote(id);
    await confirm(`Remove subscription ${what}`);
    if (!(await admin.removeSubscription(id, { force }))) {
      throw new DeemeError('NOT_FOUND', `There is no subscription ${quote(id)}. "deeme subscriptions" lists the ids.`);
    }
    return { json: { removed: 1 }, lines: [`Removed subscription ${what}.`] };
  },
};
