import { DeemeError } from '../../emitter/deeme-error.js';
import { checkOptions, quote } from '../../foundation/options.js';
import { JOB_LIST_RULES, type JobListOptions } from '../admin-options.js';
import type { JobInfo, SubscriptionInfo } from '../admin-types.js';
import { payloadText } from '../payload-text.js';
import { type Command, numberOr, type Report } from './command.js';
import { findQueue, shortName } from './find-queue.js';
import { age, counted, period, shortened, table } from './layout.js';

export const stats: Command = {
  usage: '',
  summary: 'Count the jobs of every queue, and list the schedules',
  operands: [0, 0],
  flags: {},
  async run({ admin }) {
    const [queues, schedules] = await Promise.all([admin.queues(), admin.schedules()]);
    const json = { queues, schedules };
    if (queues.length === 0) return { json, lines: ['No queues. Does the URI name the right database?'] };
    const lines = table(
      ['QUEUE', 'KIND', 'WAITING', 'DELAYED', 'RUNNING', 'DONE', 'DEAD', 'CANCELLED', 'OLDEST DUE', ''],
      queues.map((queue) => {
        const { kind, waiting, delayed, running, done, dead, cancelled, oldestDueAge, paused } = queue;
        const counts = [waiting, delayed, running, done, dead, cancelled];
        return [shortName(queue, queues), kind, ...counts, age(oldestDueAge), paused ? 'paused' : ''];
      }),
    );
    const scheduled = schedules.map(({ name, queue, cron, timezone, every, nextAt }) => {
      return [name, queue, cron ? `${cron} (${timezone})` : `every ${period(every!)}`, nextAt.toISOString()];
    });
    if (scheduled.length > 0) lines.push('', ...table(['SCHEDULE', 'QUEUE', 'WHEN', 'NEXT'], scheduled));
    return { json, lines };
  },
};

function statusOf({ expired, dormant, paused, bindings }: SubscriptionInfo): string {
  const life = expired ? 'expired' : dormant ? 'dormant' : bindings > 0 ? counted(bindings, 'binding') : 'active';
  return paused ? `${life}, paused` : life;
}

export const subscriptions: Command = {
  usage: '',
  summary: 'List which app handles which event',
  operands: [0, 0],
  flags: { app: 'Only those of this app', dormant: 'Only those that no process holds' },
  async run({ admin, flags: { app, dormant } }) {
    const json = await admin.subscriptions({ app, dormant });
    const rows = json.map((each) => {
      const { id, app, name, events, delivery, waiting, dead, oldestDueAge } = each;
      return [id, `${app}/${name}`, events.join(', '), delivery, waiting, dead, age(oldestDueAge), statusOf(each)];
    });
    const head = ['ID', 'SUBSCRIPTION', 'EVENTS', 'DELIVERY', 'WAITING', 'DEAD', 'OLDEST DUE', 'STATUS'];
    return { json, lines: rows.length > 0 ? table(head, rows) : ['No subscriptions.'] };
  },
};

function detailsOf(job: JobInfo): Report {
  const { data, progress, result, error, corrupt, ...facts } = job;
  const section = (title: string, text: string): string[] => [
    '',
    `${title}:`,
    ...text.split('\n').map((l) => `  ${l}`),
  ];
  const lines = [
    ...Object.entries(facts).flatMap(([name, value]) =>
      value === undefined ? [] : `${name.padEnd(11)} ${value instanceof Date ? value.toISOString() : value}`,
    ),
    ...(corrupt ? ['', 'Part of this job was damaged outside nestjs-deeme, and cannot be read.'] : []),
    ...Object.entries({ data, progress, result }).flatMap(([name, value]) =>
      value === undefined ? [] : section(name, payloadText(value)),
    ),
    ...(error ? section('error', error.stack ?? `${error.name}: ${error.message}`) : []),
  ];
  return { json: job, lines };
}

export const jobs: Command = {
  usage: '<queue> [<id>]',
  summary: 'List the jobs of a queue, or show one with its payload and stack',
  operands: [1, 2],
  flags: {
    state: 'waiting, running, done, dead or cancelled. Default: dead if any is, else waiting',
    limit: 'How many to list, up to 1000. Default: 50',
    offset: 'How many to skip',
  },
  async run({ admin, operands: [wanted, id], flags }) {
    const options = { state: flags.state, limit: numberOr(flags.limit), offset: numberOr(flags.offset) };
    checkOptions('deeme jobs', options, JOB_LIST_RULES);
    const queue = await findQueue(admin, wanted!);
    if (id !== undefined) {
      const job = await admin.job(queue.name, id);
      if (job) return detailsOf(job);
      throw new DeemeError('NOT_FOUND', `Queue ${quote(queue.label)} has no job ${quote(id)}. Check the id.`);
    }
    const { state = queue.dead > 0 ? 'dead' : 'waiting', ...paging } = options as JobListOptions;
    const json = await admin.jobs(queue.name, { state, ...paging });
    const rows = json.items.map(({ id, event, failures, dueAt, finishedAt, error }) => {
      const firstLine = error && shortened(`${error.name}: ${error.message.split('\n')[0]}`, 80);
      return [id, state, event, failures, (finishedAt ?? dueAt)?.toISOString(), firstLine];
    });
    const time = state === 'waiting' || state === 'running' ? 'DUE' : 'FINISHED';
    const lines = rows.length > 0 ? table(['ID', 'STATE', 'EVENT', 'FAILURES', time, 'ERROR'], rows) : [];
    if (rows.length === 0) lines.push(`No ${state} jobs. --state chooses another state.`);
    if (json.nextOffset !== undefined) lines.push('', `There are more: --offset ${json.nextOffset}`);
    return { json, lines };
  },
};
