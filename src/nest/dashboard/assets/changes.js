import { change } from './api.js';
import { confirmed } from './dialogs.js';
import { counted } from './format.js';

const jobs = (verb) => (count) => `${verb} ${counted(count, 'job')}.`;
const all = ({ count, state, label }) => `${counted(count, `${state} job`)} of ${label}`;
const forGood = (what) => [`Remove ${what}? This cannot be undone.`, 'Remove'];

/** `ask` is for what cannot be undone, or would be much work to undo. */
const CHANGES = {
  retry: { tell: jobs('Retried') },
  retryAll: { tell: jobs('Retried') },
  cancel: { tell: jobs('Cancelled') },
  cancelAll: { tell: jobs('Cancelled'), ask: (values) => [`Cancel ${all(values)}?`, 'Cancel them'] },
  remove: { tell: jobs('Removed'), ask: ({ ids }) => forGood(counted(ids.length, 'job')) },
  removeAll: { tell: jobs('Removed'), ask: (values) => forGood(all(values)) },
  pause: { tell: () => 'Paused in all processes.' },
  resume: { tell: () => 'Resumed.' },
  removeSubscription: {
    tell: (count) => `Removed ${counted(count, 'subscription')}.`,
    ask: ({ label, count }) => forGood(`${label} and its ${counted(count, 'waiting job')}`),
  },
};

/** Resolves to what the operator is to be told, or to nothing if they backed out. */
export async function makeChange(action, values) {
  const { ask, tell } = CHANGES[action];
  if (ask && !(await confirmed(...ask(values)))) return undefined;
  const { label, count, ...sent } = values;
  return tell(await change(action, sent));
}
