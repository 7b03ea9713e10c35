const COLUMNS = {
  acknowledged: 'Acknowledged',
  refused: 'Refused',
  lost: 'Lost',
  stuck: 'Stuck',
  outOfOrder: 'Out of key order',
  unlisted: 'Unlisted calls',
  repeats: 'Repeats',
  notListed: 'NOT_LISTED, retried',
};

/** The sums of each scenario's rounds, as a table for docs/guarantees.md. */
export class Totals {
  rows = new Map();

  add(scenario, { figures, breaches }) {
    const before = this.rows.get(scenario) ?? [];
    const counts = Object.keys(COLUMNS).map((column) => figures[column] ?? breaches[column].length);
    this.rows.set(
      scenario,
      counts.map((count, index) => count + (before[index] ?? 0)),
    );
  }

  toString() {
    const head = ['Fault', ...Object.values(COLUMNS)];
    const body = [...this.rows].map(([name, counts]) => [name, ...counts.map((count) => count.toLocaleString('en'))]);
    const widths = head.map((_, index) => Math.max(...[head, ...body].map((row) => row[index].length)));
    const rule = widths.map((width, index) => (index ? ':' : '').padStart(width, '-'));
    const pad = (cell, index) => (index ? cell.padStart(widths[index]) : cell.padEnd(widths[index]));
    return [head, rule, ...body].map((row) => `| ${row.map(pad).join(' | ')} |\n`).join('');
  }
}
