import { chart } from './chart.js';
import { h } from './dom.js';
import { eventMap } from './event-map.js';
import { counted, number, span } from './format.js';
import { linkTo } from './route.js';
import { queueTable, scheduleTable, subscriptionTable } from './tables.js';

function tile(title, value, detail, { tone = '', href } = {}) {
  const content = [h('span', {}, title), h('strong', {}, value), h('span', { class: 'note' }, detail)];
  return h(href ? 'a' : 'div', { class: `tile ${tone}`, href, 'data-key': title }, content);
}

function tiles(queues) {
  const total = (field) => queues.reduce((sum, queue) => sum + queue[field], 0);
  const having = (field) => queues.filter((queue) => queue[field] > 0).sort((a, b) => b[field] - a[field]);
  const [oldest] = having('oldestDueAge');
  const [lapsed] = having('lapsed');
  const dead = having('dead');
  return h(
    'section',
    { class: 'tiles', 'aria-label': 'Totals', 'data-key': 'tiles' },
    tile('Waiting', number(total('waiting')), `${number(total('waiting') - total('delayed'))} of them due`),
    lapsed
      ? tile('Running', number(total('running')), `${number(total('lapsed'))} of them lapsed`, {
          tone: 'bad',
          href: linkTo(lapsed.name, 'running'),
        })
      : tile('Running', number(total('running')), `in ${counted(having('running').length, 'queue')}`),
    oldest
      ? tile('Oldest due', span(oldest.oldestDueAge), oldest.label, { href: linkTo(oldest.name, 'waiting') })
      : tile('Oldest due', '–', 'nothing is late'),
    dead.length > 0
      ? tile('Dead', number(total('dead')), `in ${counted(dead.length, 'queue')}`, {
          tone: 'bad',
          href: linkTo(dead[0].name, 'dead'),
        })
      : tile('Dead', '0', 'nothing to repair'),
  );
}

export function overviewView({ overview, throughput, range, filter, spot }) {
  const { now, queues, subscriptions, schedules } = overview;
  const wanted = filter.trim().toLowerCase();
  const fits = (...texts) => texts.some((text) => text.toLowerCase().includes(wanted));
  const handlers = subscriptions.filter(({ app, name, events }) => fits(`${app}/${name}`, ...events));
  const fed = new Set(handlers.flatMap((each) => each.queues));
  const timed = schedules.filter(({ name, queue }) => fits(name, queue));
  const apps = [...new Set(subscriptions.map(({ app }) => app))];
  return [
    h('h1', { class: 'unseen', 'data-key': 'overview' }, 'Overview'),
    tiles(queues),
    h('div', { class: 'pair', 'data-key': 'pair' }, chart(throughput, range), eventMap(handlers, apps, spot)),
    queueTable(queues.filter(({ name, label }) => fits(label) || fed.has(name))),
    handlers.length > 0 && subscriptionTable(handlers, now),
    timed.length > 0 && scheduleTable(timed, now),
  ];
}
