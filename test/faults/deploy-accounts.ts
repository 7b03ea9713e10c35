// What the shop app's handlers are owed, and may be called with, while its versions mix.
import { accepts, HANDLERS, lists } from './versions.js';

/** How long before a replica's boot another may have judged a delivery, and still have had its verdict under way. */
const VERDICT_UNDER_WAY = 1500;

/** A list collects for a lease after its last renewal, which may be two thirds of a lease old when its holder leaves. */
const LIST_OUTLIVES_HOLDER = 1000;

/** A replica runs from `booted` to `leaving`. It may hold its lists from `booting` until it is `gone`. */
function replicasIn(lines) {
  const when = (what, pid) => lines.find((line) => line.what === what && line.pid === pid)?.at ?? Infinity;
  return lines
    .filter(({ what }) => what === 'booting')
    .map(({ pid, version, at }) => ({
      version,
      booting: at,
      booted: when('booted', pid),
      leaving: when('leaving', pid),
      gone: when('gone', pid),
    }));
}

/**
 * Makes each emit to the shop an item for each handler. It is owed if a replica that lists it ran throughout the emit,
 * or had left with no other version there to end its list. Otherwise it is optional: at most once, and in order.
 */
export function byHandler(lines) {
  const replicas = replicasIn(lines);
  const collects = ({ version, booted, leaving }, { began, at }) =>
    booted <= began &&
    (at <= leaving ||
      !replicas.some((other) => other.version !== version && other.booting < at && other.gone > leaving));
  const to = (handler, line) => ({
    ...line,
    handler,
    id: `${line.id}>${handler}`,
    key: line.key && `${line.key}>${handler}`,
  });
  return lines.flatMap((line) => {
    if (line.handler) return to(line.handler, line);
    if (line.what !== 'ack' || !line.event) return line;
    const collecting = replicas.filter((replica) => collects(replica, line));
    return HANDLERS.map((handler) => ({
      ...to(handler, line),
      isOptional: !collecting.some(({ version }) => lists(version, handler, line.event)),
    }));
  });
}

export function unlistedCalls(lines) {
  return lines.filter(
    ({ what, version, handler, event }) => what === 'start' && handler && !accepts(version, handler, event),
  );
}

/** Deliveries that died with NOT_LISTED although a list that matches them had not stopped. */
export function deadWhileListed(lines) {
  const replicas = replicasIn(lines);
  const wasListed = ({ handler, event, diedAt }) =>
    replicas.some(
      ({ version, booted, leaving }) =>
        lists(version, handler, event) &&
        booted + VERDICT_UNDER_WAY <= diedAt &&
        diedAt <= leaving + LIST_OUTLIVES_HOLDER,
    );
  return lines.filter((line) => line.what === 'retried' && wasListed(line));
}
