import { groupBy } from '../../src/foundation/group-by.js';

/** How long before a fault a handler may have ended and still have had its outcome under way. */
const SETTLING = 1500;

/** A delayed job may start this much early: the error of two estimates of the server's clock on a busy machine. */
const CLOCK_ERROR = 100;

/**
 * Checks one run's ledger. A fault is `{ from, to, pid }`; without `pid` it hits the database, and so every process.
 * `stuck` is what the database still holds unfinished.
 */
export function account(lines, faults, stuck) {
  const of = (what) => lines.filter((line) => line.what === what);
  const ended = new Set(of('end').map(({ id }) => id));
  const acknowledged = new Set(of('ack').map(({ id }) => id));
  const starts = of('start').filter(({ poison }) => !poison);

  const repeats = [];
  for (const steps of groupBy(
    lines.filter(({ what, poison }) => what !== 'ack' && !poison),
    ({ id }) => id,
  ).values()) {
    const begun = steps.filter(({ what }) => what === 'start');
    begun.slice(0, -1).forEach((start, index) => {
      const last = steps.find((step) => step.pid === start.pid && step.at > start.at && step.what !== 'start');
      const wasPlannedRetry = last?.what === 'fail' && begun[index + 1].attempt > start.attempt;
      if (!wasPlannedRetry) repeats.push({ ...start, until: last?.at ?? Infinity });
    });
  }
  const wasInFlight = ({ pid, at, until }) =>
    faults.some((fault) => (fault.pid ?? pid) === pid && at <= fault.to && until + SETTLING >= fault.from);

  const outOfOrder = [];
  const keyed = starts.filter(({ key, id }) => key && acknowledged.has(id));
  const firstEnds = new Map(
    of('end')
      .reverse()
      .map(({ id, at }) => [id, at]),
  );
  for (const line of groupBy(keyed, ({ key }) => key).values()) {
    line.forEach((start, index) => {
      const before = line[index - 1];
      if (before && before.n !== start.n && (before.n > start.n || !(firstEnds.get(before.id) <= start.at)))
        outOfOrder.push(start);
    });
  }

  return {
    figures: { acknowledged: acknowledged.size, refused: of('refused').length, repeats: repeats.length },
    breaches: {
      lost: [...acknowledged].filter((id) => !ended.has(id)),
      stuck,
      outOfOrder,
      repeatedWithoutFault: repeats.filter((repeat) => !wasInFlight(repeat)),
      halfCommitted: of('end').filter(({ twin }) => twin && !ended.has(twin)),
      early: starts.filter(({ at, notBefore }) => at < notBefore - CLOCK_ERROR),
    },
  };
}
