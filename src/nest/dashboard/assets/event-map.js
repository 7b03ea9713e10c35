import { h } from './dom.js';
import { counted, roughly } from './format.js';
import { badge, card, empty, note, overflow, unseen } from './parts.js';
import { linkToQueue } from './route.js';

const MOST_HANDLERS = 30;
const HUES = 6;

/** Every replica has a broadcast subscription of its own. The map shows them as one. */
function distinct(subscriptions) {
  return [...new Map(subscriptions.map((each) => [JSON.stringify([each.app, each.name, each.events]), each])).values()];
}

/** Puts each event level with its handlers, so that few wires cross. */
function eventsBeside(handlers) {
  const level = (event) => {
    const rows = handlers.flatMap(({ events }, row) => (events.includes(event) ? row : []));
    return rows.reduce((sum, row) => sum + row) / rows.length;
  };
  return [...new Set(handlers.flatMap(({ events }) => events))].sort((a, b) => level(a) - level(b));
}

/** The same from the other side, with each app's handlers kept together. */
function handlersBeside(events, handlers) {
  const level = (handler) =>
    handler.events.reduce((sum, event) => sum + events.indexOf(event), 0) / handler.events.length;
  return handlers.toSorted((a, b) => a.app.localeCompare(b.app, 'en') || level(a) - level(b));
}

function mark({ dormant, dead, waiting }) {
  if (dormant) return badge('dormant', 'warn');
  if (dead > 0) return badge(`${roughly(dead)} dead`, 'bad');
  return waiting > 0 && badge(`${roughly(waiting)} waiting`);
}

/** `spot` is the node that the pointer or the keyboard is on. All that it is not wired to fades. */
export function eventMap(subscriptions, apps, spot) {
  const all = distinct(subscriptions);
  const aside = note(counted(new Set(all.map(({ app }) => app)).size, 'app'));
  if (all.length === 0) return card('map', 'Who handles what', aside, empty('No subscriptions.'));
  const shown = all.slice(0, MOST_HANDLERS);
  const handlers = handlersBeside(eventsBeside(shown), shown);
  const events = eventsBeside(handlers);
  const hue = ({ app }) => `hue-${apps.indexOf(app) % HUES}`;
  const wires = handlers.flatMap((handler, row) =>
    handler.events.map((event) => ({ handler, row, event, ends: [`event ${event}`, `handler ${row}`] })),
  );
  const lit = new Set(wires.filter(({ ends }) => ends.includes(spot)).flatMap(({ ends }) => ends));
  const faded = (...ends) => (lit.size > 0 && !ends.every((end) => lit.has(end)) ? 'faded' : '');
  const middle = (row, rows) => ((row + 0.5) / rows.length) * 100;

  const eventNode = (event) => {
    const end = `event ${event}`;
    return h('li', {}, h('code', { class: `node ${faded(end)}`, 'data-spot': end, title: event }, event));
  };
  const wire = ({ handler, row, event, ends }) => {
    const [from, to] = [middle(events.indexOf(event), events), middle(row, handlers)];
    const kind = `${hue(handler)} ${handler.dormant ? 'dormant' : ''} ${faded(...ends)}`;
    return h('path', { class: kind, d: `M0 ${from}C50 ${from} 50 ${to} 100 ${to}` });
  };
  const handlerNode = (handler, row) => {
    const { app, name, delivery, queues } = handler;
    const end = `handler ${row}`;
    const attributes = {
      class: `node ${hue(handler)} ${faded(end)}`,
      href: linkToQueue(queues[0], handler),
      title: `${app}/${name} (${delivery})`,
      'data-spot': end,
    };
    const text = [h('b', {}, app), h('span', { class: 'name' }, name), unseen(`handles ${handler.events.join(', ')}`)];
    return h('li', {}, h('a', attributes, text, mark(handler)));
  };
  return card(
    'map',
    'Who handles what',
    aside,
    h(
      'div',
      { class: 'wiring' },
      h('ul', { class: 'events', 'aria-label': 'Events' }, events.map(eventNode)),
      h('div', {}, h('svg', { viewBox: '0 0 100 100', preserveAspectRatio: 'none', role: 'none' }, wires.map(wire))),
      h('ul', { class: 'handlers', 'aria-label': 'Handlers' }, handlers.map(handlerNode)),
    ),
    overflow(all.length, handlers.length),
  );
}
