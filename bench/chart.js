import { showRatio } from './results.js';

const [WIDTH, LABELS, ROW, TOP] = [920, 520, 24, 56];
const TICKS = [0.001, 0.01, 0.1, 1, 10, 100];

const escape = (text) => text.replaceAll('`', '').replace(/[<&]/g, (character) => `&#${character.charCodeAt(0)};`);

/** Each ratio as a bar from 1 on a logarithmic axis, with its target as a tick. */
export function drawChart(rows) {
  const ratios = rows.map(({ ratio }) => ratio);
  const [low, high] = [Math.min(0.5, ...ratios) / 2.5, Math.max(...ratios) * 8];
  const x = (ratio) => Math.round(LABELS + ((WIDTH - LABELS - 10) * Math.log(ratio / low)) / Math.log(high / low));
  const bottom = TOP + rows.length * ROW;
  const grid = TICKS.filter((tick) => tick > low && tick < high).map(
    (tick) =>
      `<path d="M${x(tick)} ${TOP - 4}V${bottom}" stroke="#d0d7de"/><text x="${x(tick)}" y="${TOP - 10}" text-anchor="middle">${tick} ×</text>`,
  );
  const bars = rows.map(({ title, peer, ratio, target }, index) => {
    const y = TOP + index * ROW;
    const [from, to] = [x(Math.min(1, ratio)), x(Math.max(1, ratio))];
    return [
      `<text x="${LABELS - 8}" y="${y + 16}" text-anchor="end">${escape(title)} <tspan fill="#656d76">/ ${escape(peer.name.split(',')[0])}</tspan></text>`,
      `<rect x="${from}" y="${y + 4}" width="${Math.max(1, to - from)}" height="16" fill="${ratio >= 1 ? '#2f81f7' : '#d4a72c'}"/>`,
      target ? `<path d="M${x(target)} ${y + 1}v22" stroke="#1f2328" stroke-width="2"/>` : '',
      `<text x="${Math.max(to, x(target ?? 1)) + 6}" y="${y + 16}" font-weight="600">${showRatio(ratio)}</text>`,
    ].join('');
  });
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${bottom + 12}" font-family="system-ui, sans-serif" font-size="12" fill="#1f2328">`,
    '<rect width="100%" height="100%" fill="#fff"/>',
    '<text x="12" y="24" font-size="15" font-weight="600">Speed as a multiple of the peer. The black tick is the target.</text>',
    ...grid,
    ...bars,
    '</svg>\n',
  ].join('\n');
}
