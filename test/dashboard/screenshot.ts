// Makes docs/dashboard.png from made-up work: `npx tsx test/dashboard/screenshot.ts [folder for more views]`.
import { fileURLToPath } from 'node:url';
import { Deeme, MemoryBackend, PermanentError } from '../../src/index.js';
import { startApplication } from './application.js';
import { launchChromium } from './chromium.js';

// The history is made in a moment, on a clock that starts in the past and is moved on by hand.
const realNow = Date.now;
let behind = 25 * 60_000;
Date.now = () => realNow() - behind;

const backend = new MemoryBackend();
const logger = { warn() {}, error() {} };
const shop = await startApplication({ deeme: { backend, logger, shutdownTimeout: 0 } });
const [billing, warehouse, analytics] = ['billing', 'warehouse', 'analytics'].map(
  (app) => new Deeme({ app, backend, logger }),
);
const { deeme } = shop;
const queued = (name) => ({ name, delivery: 'queued' });

function charge(order) {
  if (order.number % 211 === 0) throw new PermanentError('The card was declined: insufficient funds.');
}
await analytics.on('order.*', () => {}, queued('Funnel.record'));
await analytics.close();
behind -= 20 * 60_000;
await billing.on('order.placed', charge, queued('Payments.charge'));
await billing.on(['order.paid', 'order.refunded'], () => {}, queued('Ledger.book'));
await deeme.on('order.paid', () => {}, queued('Mailer.receipt'));
await warehouse.on('order.paid', () => {}, queued('Picking.start'));
await warehouse.on('stock.low', () => {}, queued('Buying.reorder'));
await deeme.worker.work('invoice', () => {});
await deeme.worker.schedule('nightly-report', { cron: '0 3 * * *', timezone: 'UTC', queue: 'report' });

for (let step = 0, number = 1; step < 60; step++) {
  behind -= 5000;
  for (let left = 14 + 7 * Math.sin(step / 6) + ((step * 7) % 5) + step / 8; left > 0; left--, number++) {
    const order = { number, total: 4200, placedAt: new Date(), lines: [{ sku: 'teapot', quantity: 2 }] };
    await deeme.emit('order.placed', order);
    await deeme.emit('order.paid', order);
    await deeme.worker.add('invoice', { number });
  }
  await Promise.all([deeme, billing, warehouse].map((each) => each.drain()));
}
await deeme.worker.addMany('thumbnail', Array(38).fill({}));
const untilAborted = (_, { signal }) => new Promise((resolve) => signal.addEventListener('abort', resolve));
await deeme.worker.work('thumbnail', untilAborted, { concurrency: 4 });

const browser = await launchChromium();
async function shoot(path, options, prepare) {
  const page = await browser.newPage({ viewport: { width: 1320, height: 896 }, ...options });
  await page.goto(`${shop.url}/deeme`);
  await page.getByText('Live', { exact: true }).waitFor();
  await prepare?.(page);
  await page.screenshot({ path, fullPage: options.fullPage });
  await page.close();
}
await shoot(fileURLToPath(new URL('../../docs/dashboard.png', import.meta.url)), { deviceScaleFactor: 1.5 });

const [folder] = process.argv.slice(2);
if (folder) {
  const phone = { viewport: { width: 375, height: 760 }, isMobile: true };
  const openQueue = async (page) => {
    await page.locator('.tile.bad').click();
    await page.locator('button.link').first().waitFor();
  };
  const openJob = async (page) => {
    await openQueue(page);
    await page.locator('button.link').first().click();
    await page.getByRole('dialog').waitFor();
  };
  await shoot(`${folder}/dark.png`, { colorScheme: 'dark', fullPage: true });
  await shoot(`${folder}/queue.png`, {}, openQueue);
  await shoot(`${folder}/job.png`, { colorScheme: 'dark' }, openJob);
  await shoot(`${folder}/phone.png`, { ...phone, fullPage: true });
  await shoot(`${folder}/phone-queue.png`, phone, openQueue);
}
await browser.close();
await Promise.all([shop, billing, warehouse].map((each) => each.close()));
