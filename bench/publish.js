import { readFileSync, writeFileSync } from 'node:fs';
import { cpus, totalmem } from 'node:os';
import { format, resolveConfig } from 'prettier';
import { findMongod } from '../scripts/mongod.js';
import { drawChart } from './chart.js';
import { showFigure, showRatio, showTarget } from './results.js';

const PAGE = new URL('../docs/performance.md', import.meta.url);

const versionOf = (folder) =>
  JSON.parse(readFileSync(new URL(`${folder}/package.json`, import.meta.url), 'utf8')).version;

function table(rows) {
  const lines = rows.map((row) => {
    const peer = row.peer ? [`${row.peer.name}: ${showFigure(row.peer)}`, showRatio(row.ratio)] : ['', ''];
    return [row.title, row.unit, showFigure(row.ours), ...peer, showTarget(row)];
  });
  return [['Work', 'Unit', 'Deeme', 'Beside', 'Ratio', 'Target'], Array(6).fill('-'), ...lines]
    .map((cells) => `| ${cells.join(' | ')} |`)
    .join('\n');
}

/** Rewrites the figures in docs/performance.md, between its markers, and draws its chart. */
export async function publish(rows, { rounds, redis }) {
  const peers = ['bullmq', 'agenda', '@nestjs/event-emitter', 'eventemitter3'].map(
    (name) => `${name} ${versionOf(`node_modules/${name}`)}`,
  );
  const [speed, growth] = [rows.filter((row) => !row.isGrowth), rows.filter((row) => row.isGrowth)];
  const parts = {
    machine:
      `Medians of ${rounds} rounds, with the lowest and highest in brackets. Client and servers shared ${cpus().length} cores ` +
      `(${cpus()[0].model}) and ${Math.round(totalmem() / 2 ** 30)} GiB. Node ${process.versions.node}, MongoDB ${(await findMongod()).version}, ` +
      `Redis ${redis}, mongoose ${versionOf('../node_modules/mongoose')}, ${peers.join(', ')}.`,
    speed: table(speed),
    growth: table(growth),
  };
  let page = readFileSync(PAGE, 'utf8');
  for (const [name, text] of Object.entries(parts)) {
    page = page.replace(
      new RegExp(`(<!-- ${name} -->)[^]*?(<!-- /${name} -->)`),
      (_, open, close) => `${open}\n\n${text}\n\n${close}`,
    );
  }
  writeFileSync(PAGE, await format(page, { ...(await resolveConfig(PAGE)), parser: 'markdown' }));
  writeFileSync(new URL('performance.svg', PAGE), drawChart(speed.filter((row) => row.peer)));
}
