import { button, h } from './dom.js';
import { dateTime } from './format.js';
import { badge } from './parts.js';
import { jobButtons } from './queue-view.js';

const TONES = { dead: 'bad', done: 'good', cancelled: 'warn' };
const LAPSED = 'Its worker stopped renewing the lease. The next worker of this queue will take it back.';

function block(title, text, tone) {
  return text !== undefined && [h('h3', {}, title), h('pre', { class: tone, tabindex: 0 }, text)];
}

export function showJob(job) {
  const { queue, id, state, error } = job;
  const facts = {
    Event: job.event,
    Key: job.key,
    Priority: job.priority || undefined,
    Failures: job.failures,
    'Lapsed leases': job.lapses || undefined,
    'Error code': error?.code,
    Added: dateTime(job.createdAt),
    Due: job.dueAt && dateTime(job.dueAt),
    Finished: job.finishedAt && dateTime(job.finishedAt),
  };
  const known = Object.entries(facts).filter(([, value]) => value !== undefined);
  const dialog = document.getElementById('details');
  dialog.replaceChildren(
    h(
      'header',
      {},
      h('h2', { id: 'details-title' }, id),
      job.lapsed ? badge('lapsed', 'warn') : badge(state, TONES[state]),
      button('Close', 'close', {}, { autofocus: true }),
    ),
    h(
      'div',
      { class: 'body' },
      h(
        'dl',
        {},
        known.map(([name, value]) => h('div', {}, h('dt', {}, name), h('dd', {}, value))),
      ),
      block('Lapsed', job.lapsed ? LAPSED : undefined, 'bad'),
      block('Error', job.failure, 'bad'),
      block('Damaged', job.corrupt ? 'Part of this job was changed outside nestjs-deeme.' : undefined, 'bad'),
      block('Payload', job.data),
      block('Progress', job.progress),
      block('Result', job.result),
      block('Stack', job.stack),
    ),
    h('footer', { class: 'buttons' }, jobButtons(queue, state, [id])),
  );
  dialog.showModal();
}

export function closeJob() {
  document.getElementById('details').close();
}

/** Resolves to whether the operator agreed. The safe answer has the focus. */
export function confirmed(question, verb) {
  const dialog = document.getElementById('question');
  const [no, yes] = [h('button', { autofocus: true }, 'Keep'), h('button', { class: 'danger solid' }, verb)];
  no.addEventListener('click', () => dialog.close());
  yes.addEventListener('click', () => dialog.close('yes'));
  dialog.replaceChildren(h('p', { id: 'question-text' }, question), h('div', { class: 'buttons' }, no, yes));
  dialog.returnValue = '';
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.addEventListener('close', () => resolve(dialog.returnValue === 'yes'), { once: true });
  });
}
