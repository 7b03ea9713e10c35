import { button, h } from './dom.js';
import { clock, dateTime, number, period, roughly } from './format.js';
import { card } from './parts.js';

const RANGES = { '5m': '5 min', '1h': '1 hour', '24h': '24 hours' };
const HEIGHT = 100;
const SLOT = 10;

/** A round top whose half is a whole number too. */
function ceilingOf(most) {
  const power = 10 ** Math.floor(Math.log10(Math.max(most, 1)));
  return [2, 4, 6, 8, 10].map((factor) => factor * power).find((top) => top >= most);
}

function column({ at, done, dead }, index, top) {
  // One dead job among thousands must still show.
  const [low, high] = [done, dead].map((count) => (count > 0 ? Math.max(1.5, (count / top) * HEIGHT) : 0));
  const bar = (kind, y, height) => h('rect', { class: kind, x: index * SLOT + 1.5, width: SLOT - 3, y, height });
  return h(
    'g',
    {},
    h('title', {}, `${dateTime(at)}: ${number(done)} done, ${number(dead)} dead`),
    h('rect', { class: 'slot', x: index * SLOT, width: SLOT, y: 0, height: HEIGHT }),
    bar('done', HEIGHT - low, low),
    bar('dead', HEIGHT - low - high, high),
  );
}

function plot({ step, points }) {
  const total = (field) => points.reduce((sum, point) => sum + point[field], 0);
  const top = ceilingOf(Math.max(...points.map(({ done, dead }) => done + dead)));
  const [done, dead] = [`${number(total('done'))} done`, `${number(total('dead'))} dead`];
  const drawing = h(
    'svg',
    {
      viewBox: `0 0 ${points.length * SLOT} ${HEIGHT}`,
      preserveAspectRatio: 'none',
      role: 'img',
      'aria-label': `${done} and ${dead} since ${dateTime(points[0].at)}`,
    },
    h('path', { class: 'grid', d: [0, HEIGHT / 2, HEIGHT].map((y) => `M0 ${y}H${points.length * SLOT}`).join('') }),
    points.map((point, index) => column(point, index, top)),
  );
  const labels = (kind, texts) =>
    h(
      'div',
      { class: kind, 'aria-hidden': 'true' },
      texts.map((text) => h('span', {}, text)),
    );
  return [
    h(
      'p',
      { class: 'legend' },
      h('span', { class: 'done' }, done),
      h('span', { class: 'dead' }, dead),
      h('span', { class: 'note' }, `Stored jobs, per ${period(step)}`),
    ),
    h(
      'div',
      { class: 'plot' },
      labels('y', [top, top / 2, 0].map(roughly)),
      drawing,
      labels('x', [clock(points[0].at), clock(points[points.length / 2].at), 'now']),
    ),
  ];
}

export function chart(throughput, chosen) {
  const ranges = Object.entries(RANGES).map(([range, label]) =>
    button(label, 'range', { range }, { 'aria-pressed': String(range === chosen) }),
  );
  const switcher = h('div', { class: 'segments', role: 'group', 'aria-label': 'Time range' }, ranges);
  return card('chart', 'Throughput', switcher, throughput && plot(throughput));
}
