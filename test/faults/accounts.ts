import { groupBy } from '../../src/foundation/group-by.js';
import { byHandler, deadWhileListed, unlistedCalls } from './deploy-accounts.js';

/** How long before a fault a handler may have ended and still have had its outcome under way. */
const SETTLING = 1500;

/** A delayed job may start this much early: the error of two estimates of the server's clock on a busy machine. */
const CLOCK_ERROR = 100;

const only = (lines, ...kinds) => lines.filter(({ what }) => kinds.includes(what));

/** The first line for each value of `field`. */
const firstBy = (lines, field) => new Map(lines.toReversed().map((line) => [line[field], line]));

/**
 * Checks one run's ledger. A fault is `{ from, to, pid }`; without `pid` it hits the database, and so every process.
 * `stuck` is what the database still holds unfinished.
 */
export function account(ledger, faults, stuck) {
  const lines = byHandler(ledger);
  const ended = firstBy(only(lines, 'end'), 'id');
  const acks = only(lines, 'ack');
  const owed = [...new Set(acks.filter(({ isOptional }) => !isOptional).map(({ id }) => id))];
  const starts = only(lines, 'start').filter(({ poison }) => !poison);
  const retries = firstBy(only(lines, 'retried'), 'id');
  const [leaving, destroyed] = ['leaving', 'destroy'].map((what) => firstBy(only(lines, what), 'pid'));
  const isAfter = (marks, { pid, at }) => at > marks.get(pid)?.at;

  const reruns = rerunsIn(lines);
  const followsFailure = ({ start, last, next }) =>
    last?.what === 'fail' &&
    (next.attempt > start.attempt || isAfter(leaving, last) || isBetween(retries.get(start.id)?.began, last, next));
  const repeats = reruns
    .filter((rerun) => !followsFailure(rerun))
    .map(({ start, last }) => ({ ...start, until: last?.at ?? Infinity }));
  const wasInFlight = ({ pid, at, until }) =>
    faults.some((fault) => (fault.pid ?? pid) === pid && at <= fault.to && until + SETTLING >= fault.from);
  const wasCharged = ({ start, last, next }) =>
    last?.what === 'fail' && isAfter(destroyed, last) && next.attempt > start.attempt && !lapsesBetween(last, next);
  // A crash can take a job that its process had claimed and not yet started, and that counts as an attempt too.
  const lapsesBetween = (last, next) => faults.some(({ from, to }) => to >= last.at && from <= next.at);

  return {
    figures: {
      acknowledged: owed.length,
      refused: only(lines, 'refused').length,
      repeats: repeats.length,
      notListed: retries.size,
    },
    breaches: {
      lost: owed.filter((id) => !ended.has(id)),
      stuck,
      outOfOrder: outOfOrder(starts, firstBy(acks, 'id'), ended, retries),
      unlisted: unlistedCalls(lines),
      deadWhileListed: deadWhileListed(lines),
      repeatedWithoutFault: repeats.filter((repeat) => !wasInFlight(repeat)),
      halfCommitted: only(lines, 'end').filter(({ twin }) => twin && !ended.has(twin)),
      early: starts.filter(({ at, notBefore }) => at < notBefore - CLOCK_ERROR),
      startedInShutdown: starts.filter((start) => isAfter(destroyed, start) && start.inlineIn !== start.pid),
      chargedInShutdown: reruns.filter(wasCharged).map(({ last }) => last),
    },
  };
}

const isBetween = (time, first, second) => first.at < time && time < second.at;

/** Each start that was not its item's last, with how it ended, if it did, and the start after it. */
function rerunsIn(lines) {
  const steps = only(lines, 'start', 'fail', 'end').filter(({ poison }) => !poison);
  return [...groupBy(steps, ({ id }) => id).values()].flatMap((ofItem) => {
    const starts = only(ofItem, 'start');
    return starts.slice(0, -1).map((start, index) => ({
      start,
      last: ofItem.find((step) => step.pid === start.pid && step.at > start.at && step.what !== 'start'),
      next: starts[index + 1],
    }));
  });
}

/** A key's items run one at a time, by their `n`. One that was dead and is retried goes to the end of the line. */
function outOfOrder(starts, acks, ended, retries) {
  const keyed = starts.filter(({ key, id, at }) => key && acks.has(id) && !(at < retries.get(id)?.began));
  const isRetried = ({ id }) => retries.has(id);
  const placed = ({ id }) => retries.get(id) ?? acks.get(id);
  const breaking = (line, isWrong) =>
    line.filter((start, index) => index > 0 && line[index - 1].n !== start.n && isWrong(line[index - 1], start));
  const found = [...groupBy(keyed, ({ key }) => key).values()].flatMap((line) => [
    ...breaking(line, (before, start) => !(ended.get(before.id)?.at <= start.at)),
    ...[...groupBy(line, isRetried).values()].flatMap((alike) =>
      breaking(alike, (before, start) => before.n > start.n),
    ),
    ...line.filter((start, index) =>
      line
        .slice(0, index)
        .some((before) => isRetried(before) !== isRetried(start) && placed(start).at < placed(before).began),
    ),
  ]);
  return [...new Set(found)];
}
