export function quantile(values, share) {
  const sorted = values.toSorted((a, b) => a - b);
  const at = (sorted.length - 1) * share;
  return sorted[Math.floor(at)] + (sorted[Math.ceil(at)] - sorted[Math.floor(at)]) * (at % 1);
}

/**
 * A scenario's `rows` say what to compare: `{ title, unit, peers, target }`, and optionally `metric` (a field of what
 * the contenders measure), `lowerIsBetter`, or `atMost` for a figure with no peer. The best of `peers` is the one compared.
 */
export function rowsOf({ rows }, contenders) {
  return rows.map((row) => {
    const summary = (name) => {
      const values = contenders
        .find((contender) => contender.name === name)
        .values.map((value) => (row.metric ? value[row.metric] : value));
      return { name, median: quantile(values, 0.5), least: Math.min(...values), most: Math.max(...values) };
    };
    const ours = summary('Deeme');
    if (!row.peers) return { ...row, ours, isMet: row.atMost === undefined ? undefined : ours.median <= row.atMost };
    const ratioTo = (peer) => (row.lowerIsBetter ? peer.median / ours.median : ours.median / peer.median);
    const [peer] = row.peers.map(summary).sort((a, b) => ratioTo(a) - ratioTo(b));
    return { ...row, ours, peer, ratio: ratioTo(peer), isMet: row.target && ratioTo(peer) >= row.target };
  });
}

const number = new Intl.NumberFormat('en', { maximumSignificantDigits: 3 });

export function showFigure({ median, least, most }) {
  return number.format(median) + (least === most ? '' : ` (${number.format(least)}–${number.format(most)})`);
}

export const showRatio = (ratio) => `${number.format(ratio)} ×`;

export function showTarget({ target, atMost, isMet }) {
  if (isMet === undefined) return '';
  return `${target ? showRatio(target) : `at most ${atMost}`}: ${isMet ? 'met' : '**missed**'}`;
}

export function describeRow(row) {
  const against = row.peer ? `; ${row.peer.name} ${showFigure(row.peer)}; ratio ${showRatio(row.ratio)}` : '';
  return `${row.title}\n    ${showFigure(row.ours)} ${row.unit}${against}${row.isMet === undefined ? '' : `; target ${showTarget(row)}`}`;
}
