import { button, h } from './dom.js';
import { capitalised, counted, number, period, span } from './format.js';
import { actionsColumn, badge, card, empty, note, overflow, table, time } from './parts.js';
import { linkTo, linkToQueue } from './route.js';

const MOST_ROWS = 100;

const none = (text) => h('span', { class: 'zero' }, text);

function listCard(title, noun, items, columns, keyOf) {
  const rows = items.slice(0, MOST_ROWS);
  const content = rows.length > 0 ? table(columns, rows, keyOf) : empty(`No ${noun}s.`);
  return card(`${noun}s`, title, note(counted(items.length, noun)), content, overflow(items.length, rows.length));
}

function countColumn(state) {
  const cell = (queue) => {
    if (queue[state] === 0) return none('0');
    // The queue's own link leads to the same lists, and saves the keyboard four stops a row.
    return h('a', { class: state, href: linkTo(queue.name, state), tabindex: -1 }, number(queue[state]));
  };
  return { title: capitalised(state), class: 'figure', cell };
}

export function pauseButton({ name, label, paused }) {
  const action = paused ? 'resume' : 'pause';
  const attributes = { 'data-key': 'pause', 'aria-label': `${capitalised(action)} ${label}` };
  return button(capitalised(action), action, { queue: name }, attributes);
}

export const lapsedBadge = ({ lapsed }) => lapsed > 0 && badge(`${number(lapsed)} lapsed`, 'warn');

export function queueTable(queues) {
  const name = (queue) => [
    h('a', { href: linkToQueue(queue.name, queue) }, queue.label),
    badge(queue.kind),
    queue.paused && badge('paused', 'warn'),
    lapsedBadge(queue),
  ];
  const age = ({ oldestDueAge }) => (oldestDueAge === undefined ? none('–') : span(oldestDueAge));
  const columns = [
    { title: 'Queue', class: 'lead', cell: name },
    ...['waiting', 'running', 'done', 'dead'].map(countColumn),
    { title: 'Oldest due', class: 'figure', cell: age },
    actionsColumn(pauseButton),
  ];
  const deadFirst = queues.toSorted((a, b) => (b.dead > 0) - (a.dead > 0));
  return listCard('Queues', 'queue', deadFirst, columns, (queue) => queue.name);
}

export function subscriptionTable(subscriptions, now) {
  const label = ({ app, name }) => `${app}/${name}`;
  const name = (each) => h('a', { href: linkToQueue(each.queues[0], each) }, label(each));
  const status = ({ bindings, dormant, expired, seenAt }) => {
    if (bindings > 0 && dormant) return [badge('dormant', 'warn'), note(`${counted(bindings, 'binding')}, no handler`)];
    if (bindings > 0) return badge(counted(bindings, 'binding'));
    if (!dormant) return badge('active', 'good');
    return [badge(expired ? 'expired' : 'dormant', 'warn'), h('span', { class: 'note' }, 'seen ', time(seenAt, now))];
  };
  const removal = (each) => {
    const values = { id: each.id, label: label(each), count: each.waiting };
    const attributes = { class: 'danger', 'aria-label': `Remove ${label(each)}` };
    return each.dormant && each.id !== undefined && button('Remove', 'removeSubscription', values, attributes);
  };
  const columns = [
    { title: 'Subscription', class: 'lead', cell: name },
    { title: 'Events', class: 'wide', cell: ({ events }) => h('code', {}, events.join(', ')) },
    { title: 'Delivery', cell: ({ delivery, once }) => (once ? `${delivery}, once` : delivery) },
    { title: 'Status', class: 'status', cell: status },
    actionsColumn(removal),
  ];
  const dormantFirst = subscriptions.toSorted((a, b) => b.dormant - a.dormant);
  return listCard('Subscriptions', 'subscription', dormantFirst, columns, (each) => each.id ?? label(each));
}

export function scheduleTable(schedules, now) {
  const when = ({ cron, timezone, every }) => (cron ? [h('code', {}, cron), ` ${timezone}`] : `every ${period(every)}`);
  const columns = [
    { title: 'Schedule', class: 'lead', cell: ({ name }) => name },
    { title: 'Queue', cell: ({ queue }) => h('a', { href: linkTo(queue, 'done') }, queue) },
    { title: 'When', class: 'status', cell: when },
    { title: 'Next', class: 'figure', cell: ({ nextAt }) => time(nextAt, now) },
  ];
  return listCard('Schedules', 'schedule', schedules, columns, ({ name }) => name);
}
