import { read } from './api.js';
import { patch } from './dom.js';
import { span } from './format.js';
import { overviewView } from './overview-view.js';
import { queueView } from './queue-view.js';
import { currentRoute } from './route.js';

const REFRESH_EVERY = 2000;
const TOAST_LASTS = 5000;

/** Past this, the page no longer calls its figures live. */
const SLOW_AFTER = 4000;

const byId = (id) => document.getElementById(id);

/** Holds what the page shows, and keeps it fresh while the page is visible. */
export class Screen {
  state = { route: currentRoute(), range: '5m', filter: '', selected: new Set(), pulse: 'Loading', trouble: '' };
  #turn = 0;
  #timer;
  #toastTimer;

  set(changes) {
    const state = Object.assign(this.state, changes);
    const { route, overview, pulse, trouble } = state;
    const hadFocus = byId('view').contains(document.activeElement);
    if (overview) patch(byId('view'), route.queue ? queueView(state) : overviewView(state));
    // The focused row may be gone, and the keyboard should not have to start again from the top.
    if (hadFocus && document.activeElement === document.body) byId('view').focus({ preventScroll: true });
    byId('filter').hidden = Boolean(route.queue);
    byId('pulse').textContent = byId('pulse').dataset.state = pulse;
    if (byId('trouble').textContent !== trouble) byId('trouble').textContent = trouble;
  }

  async refresh() {
    const turn = ++this.#turn;
    const { route, range } = this.state;
    // An answer that a later refresh has overtaken may belong to another view.
    const show = (changes) => turn === this.#turn && this.set(changes);
    const load = async (name, values) => show({ [name]: await read(name, values) });
    clearTimeout(this.#timer);
    const slow = setTimeout(show, SLOW_AFTER, { pulse: 'Waiting' });
    try {
      await Promise.all([load('overview'), route.queue ? load('jobs', route) : load('throughput', { range })]);
      const age = this.state.overview?.age;
      show({ pulse: age > SLOW_AFTER ? `${span(age)} old` : 'Live', trouble: '' });
    } catch (error) {
      show({ pulse: 'Offline', trouble: `These figures are not current. ${error.message}` });
    }
    clearTimeout(slow);
    if (turn === this.#turn && !document.hidden) this.#timer = setTimeout(() => this.refresh(), REFRESH_EVERY);
  }

  navigate() {
    const route = currentRoute();
    const isElsewhere = route.queue !== this.state.route.queue;
    this.set({ route, jobs: undefined, selected: new Set(), spot: undefined });
    if (isElsewhere) {
      byId('view').focus({ preventScroll: true });
      scrollTo(0, 0);
    }
    return this.refresh();
  }

  toast(text) {
    byId('toast').textContent = text;
    clearTimeout(this.#toastTimer);
    this.#toastTimer = setTimeout(() => (byId('toast').textContent = ''), TOAST_LASTS);
  }
}
