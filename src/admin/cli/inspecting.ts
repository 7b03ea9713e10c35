import type { StoredError } from '../../backends/contract/job-store.js';
import { DeemeError } from '../../emitter/deeme-error.js';
import { checkOptions, quote } from '../../foundation/options.js';
import { errorLines, rootCauseLine } from '../../jobs/error-text.js';
import { JOB_LIST_RULES, type JobListOptions } from '../admin-options.js';
import type { JobInfo, SubscriptionInfo } from '../admin-types.js';
import { payloadText } from '../payload-text.js';
import { type Command, numberOr, type Report } from './command.js';
import { findQueue, shortName } from './find-queue.js';
import { age, counted, listed, period, shortened, table } from './layout.js';

export const stats: Command = {
  usage: '',
  summary: 'Count the jobs of every queue, and list the schedules',
  onlyReads: true,
  operands: [0, 0],
  flags: {},
  async run({ admin, database }) {
    const [queues, schedules] = await Promise.all([admin.queues(), admin.schedules()]);
    const json = { database: database.databaseName, queues, schedules };
    if (queues.length === 0) return { json, lines: ['No queues.'] };
    const lines = table(
      ['QUEUE', 'KIND', 'WAITING', 'DELAYED', 'RUNNING', 'DONE', 'DEAD', 'CANCELLED', 'OLDEST DUE', ''],
      queues.map((queue) => {
        const { kind, waiting, delayed, running, lapsed, done, dead, cancelled, oldestDueAge, paused } = queue;
        const counts = [waiting, delayed, running, done, dead, cancelled];
        const remarks = listed(paused && 'paused', lapsed > 0 && `${lapsed} lapsed`);
        return [shortName(queue, queues), kind, ...counts, age(oldestDueAge), remarks];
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
  const life = expired ? 'expired' : dormant ? 'dormant' : bindings === 0 && 'active';
  return listed(life, bindings > 0 && counted(bindings, 'binding'), paused && 'paused');
}

export const subscriptions: Command = {
  usage: '',
  summary: 'List which app handles which event',
  onlyReads: true,
  operands: [0, 0],
  flags: { app: 'Only those of this app', dormant: 'Only those that no process holds, or has a handler for' },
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
  const { data, progress, result, error, corrupt, lapsed, ...facts } = job;
  const section = (title: string, text: string): string[] => [
    '',
    `${title}:`,
    ...text.split('\n').map((l) => `  ${l}`),
  ];
  const lines = [
    ...Object.entries(facts).flatMap(([name, value]) =>
      value === undefined ? [] : `${name.padEnd(11)} ${value instanceof Date ? value.toISOString() : value}`,
    ),
    ...(lapsed ? ['', 'Its lease has lapsed. The next worker of this queue will take it back.'] : []),
    ...(corrupt ? ['', 'Part of this job was damaged outside nestjs-deeme, and cannot be read.'] : []),
    ...Object.entries({ data, progress, result }).flatMap(([name, value]) =>
      value === undefined ? [] : section(name, payloadText(value)),
    ),
    ...(error ? section('error', errorLines(error, { stacks: true }).join('\n')) : []),
  ];
  return { json: job, lines };
}

function inOneLine(error: StoredError): string {
  const first = shortened(`${error.name}: ${error.message.split('\n')[0]}`, 80);
  const root = rootCauseLine(error, first);
  return root ? `${first} (caused by ${shortened(root, 80)})` : first;
}

export const jobs: Command = {
  usage: '<queue> [<id>]',
  summary: 'List the jobs of a queue, or show one with its payload and stack',
  onlyReads: true,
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
    const rows = json.items.map(({ id, lapsed, event, failures, dueAt, finishedAt, error }) => {
      const time = (finishedAt ?? dueAt)?.toISOString();
      return [id, lapsed ? 'lapsed' : state, event, failures, time, error && inOneLine(error)];
    });
    const time = state === 'waiting' || state === 'running' ? 'DUE' : 'FINISHED';
    const lines = rows.length > 0 ? table(['ID', 'STATE', 'EVENT', 'FAILURES', time, 'ERROR'], rows) : [];
    if (rows.length === 0) lines.push(`No ${state} jobs. --state chooses another state.`);
    if (json.nextOffset !== undefined) lines.push('', `There are more: --offset ${json.nextOffset}`);
    return { json, lines };
  },
};
