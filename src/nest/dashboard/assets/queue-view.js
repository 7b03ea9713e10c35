import { button, h } from './dom.js';
import { capitalised, number, span } from './format.js';
import { actionsColumn, badge, empty, note, table, time, unseen } from './parts.js';
import { linkTo, STATES } from './route.js';
import { lapsedBadge, pauseButton } from './tables.js';

const ACTIONS = {
  waiting: ['cancel', 'remove'],
  running: ['cancel'],
  done: ['remove'],
  dead: ['retry', 'remove'],
  cancelled: ['retry', 'remove'],
};

const toneOf = (action) => (action === 'remove' ? 'danger' : undefined);

/** What can be done to these jobs, which are all in `state`. */
export function jobButtons(queue, state, ids, suffix = '') {
  return ACTIONS[state].map((action) =>
    button(capitalised(action) + suffix, action, { queue, ids }, { class: toneOf(action) }),
  );
}

function bulkButtons(queue, state, chosen) {
  if (chosen.length > 0) return jobButtons(queue.name, state, chosen, ` ${chosen.length} selected`);
  if (state === 'running' || !queue[state]) return undefined;
  const values = { queue: queue.name, state, label: queue.label, count: queue[state] };
  return ACTIONS[state].map((action) =>
    button(`${capitalised(action)} all`, `${action}All`, values, {
      class: action === 'retry' ? 'primary' : toneOf(action),
    }),
  );
}

function checkbox(label, ids, selected) {
  const checked = ids.every((id) => selected.has(id));
  const values = JSON.stringify({ ids, checked: !checked });
  return h('input', { type: 'checkbox', checked, 'aria-label': label, 'data-action': 'select', 'data-values': values });
}

function jobTable(jobs, { queue, state }, selected, now) {
  const ids = jobs.map(({ id }) => id);
  const isFinished = state !== 'waiting' && state !== 'running';
  const name = ({ id, event, lapsed }) => [
    button(id, 'open', { queue, id }, { class: 'link' }),
    event && badge(event),
    lapsed && badge('lapsed', 'warn'),
  ];
  const failure = ({ error, rootCause }) => [
    error && h('span', { class: 'failure' }, `${error.name}: ${error.message}`),
    rootCause && h('span', { class: 'failure' }, `caused by ${rootCause}`),
  ];
  const columns = [
    {
      class: 'tick',
      head: checkbox('Select all on this page', ids, selected),
      cell: ({ id }) => checkbox(`Select ${id}`, [id], selected),
    },
    { title: 'Job', class: 'lead', cell: name },
    jobs.some(({ error }) => error) && { title: 'Last error', class: 'wide', cell: failure },
    { title: 'Failures', class: 'figure', cell: ({ failures }) => number(failures) },
    { title: isFinished ? 'Finished' : 'Due', class: 'figure', cell: (job) => time(job.finishedAt ?? job.dueAt, now) },
    actionsColumn(({ id }) => jobButtons(queue, state, [id])),
  ];
  return table(columns.filter(Boolean), jobs, ({ id }) => id);
}

function pager({ items, nextOffset, pageSize }, { queue, state, offset }) {
  if (offset === 0 && nextOffset === undefined) return undefined;
  const link = (text, to) => h('a', { class: 'button', href: linkTo(queue, state, to), 'data-key': text }, text);
  return h(
    'nav',
    { class: 'pager', 'aria-label': 'Pages' },
    items.length > 0 && note(`${number(offset + 1)} to ${number(offset + items.length)}`),
    offset > 0 && link('Previous', Math.max(0, offset - pageSize)),
    nextOffset !== undefined && link('Next', nextOffset),
  );
}

export function queueView({ overview, jobs, route, selected }) {
  const { state } = route;
  const queue = overview.queues.find(({ name }) => name === route.queue) ?? { name: route.queue, label: route.queue };
  const chosen = jobs?.items.map(({ id }) => id).filter((id) => selected.has(id)) ?? [];
  const tab = (each) =>
    h(
      'a',
      { href: linkTo(queue.name, each), 'aria-current': each === state && 'page' },
      capitalised(each),
      unseen(' '),
      badge(number(queue[each] ?? 0), each === 'dead' && queue.dead > 0 ? 'bad' : ''),
    );
  const list = () =>
    jobs.items.length > 0 ? jobTable(jobs.items, route, selected, overview.now) : empty(`No ${state} jobs here.`);
  return [
    h(
      'div',
      { class: 'heading', 'data-key': 'heading' },
      h('a', { class: 'back', href: '#' }, '← Overview'),
      h('h1', {}, queue.label),
      queue.kind && badge(queue.kind),
      queue.paused && badge('paused', 'warn'),
      lapsedBadge(queue),
      queue.oldestDueAge !== undefined && note(`oldest due for ${span(queue.oldestDueAge)}`),
      pauseButton(queue),
    ),
    h(
      'section',
      { class: 'card jobs', 'data-key': 'jobs', 'aria-label': 'Jobs', 'aria-busy': String(!jobs) },
      h(
        'header',
        {},
        h('nav', { class: 'tabs', 'aria-label': 'States' }, STATES.map(tab)),
        h('div', { class: 'buttons' }, bulkButtons(queue, state, chosen)),
      ),
      jobs ? [list(), pager(jobs, route)] : empty('Loading…'),
    ),
  ];
}
