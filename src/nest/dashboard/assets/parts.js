import { h } from './dom.js';
import { dateTime, number, relative } from './format.js';

export function card(key, title, aside, ...content) {
  return h(
    'section',
    { class: `card ${key}`, 'data-key': key, 'aria-label': title },
    h('header', {}, h('h2', {}, title), aside),
    content,
  );
}

export const note = (text) => h('span', { class: 'note' }, text);
export const empty = (text) => h('p', { class: 'empty' }, text);
export const badge = (text, tone = '') => h('span', { class: `badge ${tone}` }, text);
export const unseen = (text) => h('span', { class: 'unseen' }, text);

export function time(at, now) {
  return h('time', { datetime: at, title: dateTime(at) }, relative(at, now));
}

/** A column is `{ title, class, cell(item) }`. On a phone a row becomes a block, and its cells show their titles. */
export function table(columns, items, keyOf) {
  const head = columns.map(({ title, head = title, class: kind }) => h('th', { scope: 'col', class: kind }, head));
  const row = (item) =>
    h(
      'tr',
      { 'data-key': keyOf(item) },
      columns.map(({ title, class: kind, cell }) => h('td', { class: kind, 'data-title': title }, cell(item))),
    );
  return h('table', {}, h('thead', {}, h('tr', {}, head)), h('tbody', {}, items.map(row)));
}

export function actionsColumn(cell) {
  return { head: unseen('Actions'), class: 'actions', cell };
}

/** Keeps a refresh quick however much there is. The filter reaches the rest. */
export function overflow(total, shown) {
  return total > shown && h('p', { class: 'more' }, `${number(total - shown)} more. Use the filter to find them.`);
}
