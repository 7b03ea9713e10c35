import { read } from './api.js';
import { makeChange } from './changes.js';
import { closeJob, showJob } from './dialogs.js';
import { Screen } from './screen.js';
import { offerThemes } from './theme.js';

const screen = new Screen();
const filter = document.getElementById('filter');

async function act(action, values) {
  switch (action) {
    case 'open':
      return showJob(await read('job', values));
    case 'close':
      return closeJob();
    case 'range':
      screen.set(values);
      return screen.refresh();
    case 'select': {
      const others = [...screen.state.selected].filter((id) => !values.ids.includes(id));
      return screen.set({ selected: new Set(values.checked ? [...others, ...values.ids] : others) });
    }
    default: {
      const outcome = await makeChange(action, values);
      if (outcome === undefined) return;
      closeJob();
      screen.toast(outcome);
      screen.set({ selected: new Set() });
      return screen.refresh();
    }
  }
}

document.addEventListener('click', ({ target }) => {
  const { action, values } = target.closest('[data-action]')?.dataset ?? {};
  if (!action) return;
  act(action, JSON.parse(values)).catch((error) => {
    closeJob();
    screen.toast(error.message);
  });
});

for (const type of ['pointerover', 'focusin']) {
  document.addEventListener(type, ({ target }) => {
    const spot = target.closest('[data-spot]')?.dataset.spot;
    if (spot !== screen.state.spot) screen.set({ spot });
  });
}

document.addEventListener('keydown', (event) => {
  if (event.key !== '/' || event.target === filter || filter.hidden) return;
  event.preventDefault();
  filter.focus();
});

filter.addEventListener('input', () => screen.set({ filter: filter.value }));
document.addEventListener('visibilitychange', () => document.hidden || screen.refresh());
addEventListener('hashchange', () => {
  closeJob();
  screen.navigate();
});

offerThemes(document.getElementById('theme'));
screen.navigate();
