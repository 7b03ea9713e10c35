export const STATES = ['waiting', 'running', 'done', 'dead', 'cancelled'];

/** The address holds the view, so a queue's dead jobs can be bookmarked or sent to a colleague. */
export function currentRoute() {
  const query = new URLSearchParams(location.hash.slice(1));
  return {
    queue: query.get('queue') || undefined,
    state: STATES.find((state) => state === query.get('state')) ?? 'waiting',
    offset: Math.max(0, Number.parseInt(query.get('offset')) || 0),
  };
}

export function linkTo(queue, state, offset = 0) {
  return `#${new URLSearchParams({ queue, state, ...(offset > 0 && { offset }) })}`;
}

/** Opens on what most needs a look. */
export function linkToQueue(name, backlog) {
  return linkTo(name, ['dead', 'waiting', 'running', 'done'].find((state) => backlog[state] > 0) ?? 'waiting');
}
