import { once } from 'node:events';
import { createServer } from 'node:http';
import { afterAll, afterEach, beforeAll, expect, test } from '@jest/globals';
import { DeemeDashboardModule } from '../../src/dashboard.js';
import { Deeme, MemoryBackend, PermanentError } from '../../src/index.js';
import { makeDead, makeDormant, makeLapsed } from '../admin/fixtures.js';
import { range } from '../support/instances.js';
import { until } from '../support/waiting.js';
import { startApplication } from './application.js';
import { ADAPTERS } from './platforms.js';
import { launchChromium } from './chromium.js';

let browser, app, page, faults, requests;

beforeAll(async () => {
  browser = await launchChromium();
});
afterAll(() => browser?.close());
afterEach(async () => {
  await page?.context().close();
  await app?.close();
});

async function open(path = '/deeme', options = {}) {
  page = await (await browser.newContext(options)).newPage();
  [faults, requests] = [[], []];
  page.on('pageerror', (error) => faults.push(error.message));
  page.on('console', (message) => message.type() === 'error' && faults.push(message.text()));
  page.on('request', (request) => requests.push(request.url()));
  await page.goto(app.url + path);
  await page.locator('#pulse[data-state=Live]').waitFor();
}

const button = (name) => page.getByRole('button', { name, exact: true });
const tile = (title) => page.locator(`.tile[data-key="${title}"] strong`).textContent();
const counts = async () => (await app.admin.queues())[0];
const focused = () => page.evaluate(() => document.activeElement.ariaLabel ?? document.activeElement.textContent);

async function tabTo(text) {
  for (let presses = 0; !(await focused()).startsWith(text); presses++) {
    if (presses > 40) throw new Error(`The keyboard does not reach "${text}".`);
    await page.keyboard.press('Tab');
  }
}

test.each(Object.entries(ADAPTERS))(
  'on %s, under a prefix and a password, it is live and self-contained',
  async (_, Adapter) => {
    const authorize = ({ headers }) => headers.authorization === `Basic ${btoa('ops:secret')}`;
    const dashboard = DeemeDashboardModule.forRoot({ authorize, challenge: 'Basic realm="ops"' });
    app = await startApplication({ Adapter, dashboard, configure: (nest) => nest.setGlobalPrefix('api') });
    await app.deeme.on(['order.paid', 'order.sent'], () => {}, { name: 'mail', delivery: 'queued' });
    await app.deeme.worker.schedule('sweep', { every: '150s', queue: 'sweep' });
    await open('/api/deeme', { httpCredentials: { username: 'ops', password: 'secret' } });
    expect(await page.locator('.wiring .events li').allTextContents()).toEqual(['order.paid', 'order.sent']);
    expect(await page.locator('.wiring path').count()).toBe(2);
    expect(await page.locator('.schedules').textContent()).toContain('every 150 s');
    expect(await tile('Waiting')).toBe('0');

    await app.deeme.worker.addMany('resize', range(1200));
    await app.deeme.emit('order.paid');
    await until(async () => (await tile('Waiting')) === '1,200');
    await page.getByRole('img', { name: /^1 done and 0 dead/ }).waitFor();
    await button('24 hours').click();
    await page.getByText('per 24 min').waitFor();
    expect(requests.filter((url) => !url.startsWith(`${app.url}/api/deeme`))).toEqual([]);
    expect(faults).toEqual([]);
  },
);

test('a dead job is found, read and retried from the keyboard alone', async () => {
  app = await startApplication();
  await makeDead(app.deeme.worker, 'charge', ['order-7']);
  await open();
  await tabTo('Dead');
  await page.keyboard.press('Enter');
  await button('order-7').waitFor();
  await tabTo('order-7');
  await page.keyboard.press('Enter');
  const text = await page.getByRole('dialog').textContent();
  for (const part of ['PermanentError: declined', "{ id: 'order-7' }", 'fixtures.ts']) expect(text).toContain(part);
  await page.keyboard.press('Escape');
  expect(await focused()).toBe('order-7');

  await makeDead(app.deeme.worker, 'charge', ['order-8']);
  await button('order-8').waitFor();
  expect(await focused()).toBe('order-7');
  await tabTo('Retry');
  await page.keyboard.press('Enter');
  await page.getByText('Retried 1 job.').waitFor();
  expect((await app.admin.job('charge', 'order-7')).state).toBe('waiting');
  expect(faults).toEqual([]);
});

test('a dead job is shown with its causes, and a lapsed one as lapsed', async () => {
  const backend = new MemoryBackend();
  app = await startApplication({ deeme: { backend, workers: false } });
  const cause = new AggregateError([new Error('<b>port</b> closed'), { code: 'ENOROUTE', message: 'no route' }]);
  await makeDead(app.deeme.worker, 'q', ['a'], { message: 'fetch failed', cause });
  await makeLapsed(app.deeme.worker, backend, 'q', 'b');
  await open();
  await page.getByText('1 lapsed').waitFor();
  await page.getByRole('link', { name: /1 of them lapsed/ }).click();
  await page.getByRole('row').getByText('lapsed').waitFor();
  await button('b').click();
  await page.getByRole('dialog').getByText('stopped renewing').waitFor();
  await page.keyboard.press('Escape');
  await page.getByRole('link', { name: 'Dead 1' }).click();
  await page.getByText('caused by Error: <b>port</b> closed').waitFor();
  await button('a').click();
  expect(await page.locator('#details pre.bad', { hasText: 'fetch failed' }).textContent()).toContain(
    'part 2: Error: no route (ENOROUTE)',
  );
  expect(faults).toEqual([]);
});

test('bindings whose handler no process defines are shown as dormant, with nothing to remove', async () => {
  app = await startApplication();
  await app.deeme.on('roar', 'misspelt');
  await open();
  await page.route('**/api/overview*', async (route) => {
    const json = await (await route.fetch()).json();
    json.subscriptions[0].dormant = true;
    await route.fulfill({ json });
  });
  await page.getByText('1 binding, no handler').waitFor();
  expect(await page.locator('.subscriptions button').count()).toBe(0);
  expect(faults).toEqual([]);
});

test('jobs are paged, selected and changed in bulk, and a removal asks first', async () => {
  app = await startApplication();
  const longIds = range(30).map((n) => `${n}`.padEnd(250, 'é'));
  await makeDead(app.deeme.worker, 'q', longIds);
  await open('/deeme#queue=q&state=dead');
  await page.getByRole('link', { name: 'Next' }).click();
  await page.getByText('26 to 30').waitFor();
  await page.getByRole('link', { name: 'Previous' }).click();
  await page.getByText('1 to 25').waitFor();
  await page.getByLabel('Select all on this page').click();
  await page.locator('tbody input').first().click();
  await button('Retry 24 selected').click();
  await page.getByText('Retried 24 jobs.').waitFor();

  await page.getByRole('link', { name: 'Dead 6' }).waitFor();
  await button('Remove all').click();
  await page.getByText('Remove 6 dead jobs of q?').waitFor();
  await page.keyboard.press('Enter');
  await button('Pause q').click();
  await button('Resume q').waitFor();
  expect(await counts()).toMatchObject({ dead: 6, waiting: 24, paused: true });
  await button('Remove all').click();
  await page.getByRole('dialog').getByRole('button', { name: 'Remove' }).click();
  await page.getByText('No dead jobs here.').waitFor();

  await page.getByRole('link', { name: 'Waiting 24' }).click();
  await button('Cancel all').click();
  await button('Cancel them').click();
  await page.getByText('Cancelled 24 jobs.').waitFor();
  expect(faults).toEqual([]);
});

test('the filter narrows every list, and a dormant subscription can be removed', async () => {
  const backend = new MemoryBackend();
  app = await startApplication({ deeme: { backend } });
  await makeDormant(new Deeme({ app: 'old', backend }), backend, 'roar', 'ear');
  await app.deeme.on('purr', () => {}, { name: 'cat' });
  await open();
  await page.keyboard.press('/');
  await page.keyboard.type('ROAR');
  expect(await page.locator('td.lead a').allTextContents()).toEqual(['old/ear', 'old/ear']);
  await button('Remove old/ear').click();
  await page.getByRole('dialog').getByRole('button', { name: 'Remove' }).click();
  await page.getByText('No subscriptions.').waitFor();
  expect(await app.admin.subscriptions()).toMatchObject([{ name: 'cat' }]);
});

test('names, payloads and errors are shown as text, and fit a phone however long they are', async () => {
  const markup = `"><img src=x onerror=alert(1)><b id=injected>${'w'.repeat(150)}`;
  app = await startApplication({ deeme: { app: markup } });
  const fail = () => Promise.reject(new PermanentError(markup));
  await app.deeme.on(markup, fail, { name: markup, delivery: 'queued' });
  await app.deeme.worker.schedule(markup, { every: '1d', queue: markup });
  await app.deeme.with({ id: markup, key: markup }).emit(markup, markup);
  await app.deeme.drain();
  await open('/deeme/', { viewport: { width: 360, height: 700 } });
  const expectText = async (selector, times) => {
    expect((await page.locator(selector).textContent()).split(markup).length - 1).toBeGreaterThanOrEqual(times);
    expect(await page.locator('#injected, img[src=x]').count()).toBe(0);
    expect(await page.evaluate(() => document.documentElement.scrollWidth)).toBe(360);
  };
  await expectText('main', 8);
  await page.locator('.tile.bad').click();
  await page.locator('button.link').waitFor();
  await expectText('main', 5);
  await page.locator('button.link').click();
  await page.getByRole('dialog').waitFor();
  await expectText('#details', 6);
  expect(faults).toEqual([]);
});

test("the theme is the system's until one is chosen, and the choice lasts", async () => {
  app = await startApplication();
  const isDark = () => page.evaluate(() => getComputedStyle(document.body).backgroundColor.match(/\d+/)[0] < 128);
  await open('/deeme', { colorScheme: 'light' });
  expect(await isDark()).toBe(false);
  await page.emulateMedia({ colorScheme: 'dark' });
  expect(await isDark()).toBe(true);
  await button('Switch between light and dark').click();
  await page.reload();
  expect(await isDark()).toBe(false);
});

test('the page says when its figures are stale, and recovers by itself', async () => {
  let isAllowed = true;
  app = await startApplication({ dashboard: DeemeDashboardModule.forRoot({ authorize: () => isAllowed }) });
  await open();
  isAllowed = false;
  await page.getByText(/not current.*Sign in/).waitFor();
  isAllowed = true;
  await page.locator('#pulse[data-state=Live]').waitFor();
  expect(await page.locator('#trouble').textContent()).toBe('');
});

test('a count that is kept for long is not called live', async () => {
  app = await startApplication();
  await open();
  const older = async (route) => route.fulfill({ json: { ...(await (await route.fetch()).json()), age: 40_000 } });
  await page.route('**/api/overview*', older);
  await page.getByText('40 s old').waitFor();
});

test('a page of another origin changes nothing, even where CORS allows everything', async () => {
  app = await startApplication({ configure: (nest) => nest.enableCors({ origin: true, credentials: true }) });
  await makeDead(app.deeme.worker, 'q', ['a']);
  const other = createServer((_, response) => response.end('another site')).listen(0, '127.0.0.1');
  await once(other, 'listening');
  await open();
  await page.goto(`http://127.0.0.1:${other.address().port}`).finally(() => other.close().closeAllConnections());
  const status = await page.evaluate(async (url) => {
    await fetch(url, { method: 'POST', mode: 'no-cors' }).catch(() => {});
    return (await fetch(url, { method: 'POST', headers: { 'x-deeme-dashboard': '1' } })).status;
  }, `${app.url}/deeme/api/removeAll?queue=q&state=dead`);
  expect([status, (await counts()).dead]).toEqual([403, 1]);
});
