import { readdirSync } from 'node:fs';
import { afterEach, describe, expect, test } from '@jest/globals';
import { Module, UnauthorizedException, VersioningType } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { map } from 'rxjs';
import { DeemeDashboardModule } from '../../src/dashboard.js';
import { ThroughputFeed } from '../../src/nest/dashboard/throughput-feed.js';
import { makeDead } from '../admin/fixtures.js';
import { describeBackends } from '../support/backends.js';
import { withCode } from '../support/instances.js';
import { until } from '../support/waiting.js';
import { rootModule, startApplication } from './application.js';
import { ADAPTERS } from './platforms.js';

const FILES = readdirSync(new URL('../../src/nest/dashboard/assets', import.meta.url));
const READS = ['overview', 'throughput?range=5m', 'jobs?queue=q&state=dead', 'job?queue=q&id=a'];
const CHANGES = ['retry', 'cancel', 'remove', 'retryAll', 'cancelAll', 'removeAll', 'pause', 'resume'].map(
  (name) => `${name}?queue=q&id=a&state=dead`,
);
const AS_THE_PAGE = { 'x-deeme-dashboard': '1' };

let app;
afterEach(async () => {
  await app?.close();
  app = undefined;
});

const get = (path, headers) => fetch(app.url + path, { headers });
const post = (path, headers = AS_THE_PAGE) => fetch(`${app.url}/deeme/api/${path}`, { method: 'POST', headers });
const bodyOf = async (response) => (await response).json();

async function startWithDeadJob(options) {
  app = await startApplication(options);
  await makeDead(app.deeme.worker, 'q', ['a']);
}
const expectUntouched = async () => expect(await app.admin.queues()).toMatchObject([{ dead: 1, paused: false }]);

describe.each(Object.entries(ADAPTERS))('the dashboard on %s', (_, Adapter) => {
  test.each(['/v/ops/jobs', '/v/ops/jobs/', '/v/ops/jobs?next=/'])(
    'under a global prefix, all that %s names is served',
    async (path) => {
      const dashboard = DeemeDashboardModule.forRoot({ path: '/ops/jobs/', authorize: () => true });
      app = await startApplication({ Adapter, dashboard, configure: (nest) => nest.setGlobalPrefix('v') });
      const page = await get(path);
      expect(page.headers.get('content-type')).toBe('text/html; charset=utf-8');
      expect(page.headers.get('content-security-policy')).toContain("default-src 'none'");
      const links = [...(await page.text()).matchAll(/(?:href|src)="([^#"]+)"/g)].map(
        ([, to]) => new URL(to, page.url),
      );
      const expected = FILES.filter((name) => name !== 'index.html').map((name) => `${app.url}/v/ops/jobs/${name}`);
      expect(new Set(links.map(String))).toEqual(new Set(expected));
      for (const link of links) expect((await fetch(link)).status).toBe(200);
      expect((await get('/v/ops/jobs/api/overview')).status).toBe(200);
    },
  );

  test('every route asks authorize, and only true lets a request in', async () => {
    let verdict;
    const authorize = async (request) => (request.headers.authorization === 'ops' ? true : verdict);
    await startWithDeadJob({ Adapter, dashboard: DeemeDashboardModule.forRoot({ authorize }) });
    const paths = ['', '/', ...FILES.map((name) => `/${name}`), ...READS.map((read) => `/api/${read}`), '/api/unknown'];
    for (verdict of [false, undefined, 'yes']) {
      const answers = await Promise.all([
        ...paths.map((path) => get(`/deeme${path}`)),
        ...[...CHANGES, 'removeSubscription?id=a'].map((path) => post(path)),
      ]);
      for (const answer of answers)
        expect([answer.status, (await answer.json()).code]).toEqual([403, 'NOT_AUTHORIZED']);
    }
    await expectUntouched();
    for (const read of READS) expect((await get(`/deeme/api/${read}`, { authorization: 'ops' })).status).toBe(200);
  });

  test('an injected authorize may throw, and a challenge makes a refusal a 401', async () => {
    @Module({ providers: [{ provide: 'realm', useValue: 'Basic realm="ops"' }], exports: ['realm'] })
    class AuthModule {}
    const authorize = ({ headers }) => {
      if (headers.how === 'http') throw new UnauthorizedException();
      if (headers.how === 'bug') throw new Error('top secret');
      return false;
    };
    const useFactory = async (challenge) => ({ authorize, challenge });
    const dashboard = DeemeDashboardModule.forRootAsync({ imports: [AuthModule], inject: ['realm'], useFactory });
    app = await startApplication({ Adapter, dashboard });
    const refused = await get('/deeme');
    expect([refused.status, refused.headers.get('www-authenticate')]).toEqual([401, 'Basic realm="ops"']);
    expect((await get('/deeme', { how: 'http' })).status).toBe(401);
    const failed = await get('/deeme', { how: 'bug' });
    expect([failed.status, (await failed.text()).includes('top secret')]).toEqual([500, false]);
  });

  test('another site can neither change nor read, even where CORS allows everything', async () => {
    await startWithDeadJob({ Adapter, configure: (nest) => nest.enableCors({ origin: true, credentials: true }) });
    const foreign = [
      { 'sec-fetch-site': 'cross-site' },
      { 'sec-fetch-site': 'same-site' },
      { origin: 'http://elsewhere.test' },
      { origin: 'http://127.0.0.1' },
      { origin: 'null' },
    ];
    for (const path of CHANGES) {
      expect((await bodyOf(post(path, {}))).code).toBe('CROSS_SITE');
      expect((await get(`/deeme/api/${path}`, AS_THE_PAGE)).status).toBe(404);
      for (const headers of foreign) expect((await post(path, { ...AS_THE_PAGE, ...headers })).status).toBe(403);
    }
    for (const headers of foreign) expect((await get('/deeme/api/job?queue=q&id=a', headers)).status).toBe(403);
    await expectUntouched();
    expect(await bodyOf(post(CHANGES[0], { ...AS_THE_PAGE, origin: app.url }))).toEqual({ changed: 1 });
  });

  test("the application's versioning, interceptors and lack of a body parser change nothing", async () => {
    const configure = (nest) => {
      nest.enableVersioning({ type: VersioningType.URI, defaultVersion: '1' });
      nest.useGlobalInterceptors({ intercept: (_, next) => next.handle().pipe(map((data) => ({ data }))) });
    };
    await startWithDeadJob({ Adapter, configure, nest: { bodyParser: false } });
    expect(await bodyOf(post('retry?queue=q&id=a'))).toEqual({ changed: 1 });
  });

  test('bad requests get a 4xx with a code', async () => {
    await startWithDeadJob({ Adapter });
    const answers = [
      [get('/deeme/api/jobs?queue=q&state=old'), 400],
      [get('/deeme/api/jobs?queue=q&state=dead&offset=x'), 400],
      [get('/deeme/api/jobs?queue[$ne]=x&state=dead'), 400],
      [get('/deeme/api/throughput?range=constructor'), 400],
      [get('/deeme/api/job?queue=q&id=gone'), 404],
      [get('/deeme/..%2Fsite.ts'), 404],
      [post('remove?queue=q'), 400],
      [post('removeAll?queue=q'), 400],
      [post('pause?queue=%00'), 400],
      [post('constructor'), 404],
    ];
    for (const [answer, status] of answers) {
      expect([(await answer).status, (await bodyOf(answer)).code]).toEqual([status, expect.any(String)]);
    }
    await expectUntouched();
  });

  test('a file that the browser has is not sent again, and data is never cached', async () => {
    app = await startApplication({ Adapter });
    const etag = (await get('/deeme/main.js')).headers.get('etag');
    expect((await get('/deeme/main.js', { 'if-none-match': etag })).status).toBe(304);
    expect((await get('/deeme/api/overview')).headers.get('cache-control')).toBe('no-store');
  });
});

describeBackends("the dashboard's calls", (storage) => {
  test('a change shows in the very next overview, and only a single job comes with its payload', async () => {
    app = await startApplication({ deeme: { backend: storage.backend() } });
    await makeDead(app.deeme.worker, 'a&b ?', ['x&y', 'z']);
    const queue = `queue=${encodeURIComponent('a&b ?')}`;
    expect((await bodyOf(get('/deeme/api/overview'))).queues).toMatchObject([{ dead: 2 }]);
    const { items } = await bodyOf(get(`/deeme/api/jobs?${queue}&state=dead`));
    expect(items.map(({ data, error }) => [data, error])).toEqual(
      Array(2).fill([undefined, { name: 'PermanentError', message: 'declined' }]),
    );
    expect((await bodyOf(get(`/deeme/api/job?${queue}&id=x%26y`))).data).toBe("{ id: 'x&y' }");
    expect(await bodyOf(post(`retry?${queue}&id=x%26y&id=z`))).toEqual({ changed: 2 });
    expect((await bodyOf(get('/deeme/api/overview'))).queues).toMatchObject([{ dead: 0, waiting: 2 }]);
  });
});

test('a refresh of the chart reads only the latest steps, and all of them after the clock jumped', async () => {
  const step = 3_600_000;
  const asked = [];
  let last = 100;
  const throughput = async ({ points }) => {
    asked.push(points);
    return Array.from({ length: points }, (_, index) => ({ at: new Date((last - points + 1 + index) * step) }));
  };
  const feed = new ThroughputFeed({ throughput }, step);
  for (last of [100, 101, 120]) {
    const stepsOf = async () => (await feed.get()).points.map(({ at }) => at / step);
    await until(async () => (await stepsOf()).at(-1) === last);
    expect(await stepsOf()).toEqual(Array.from({ length: 60 }, (_, index) => last - 59 + index));
  }
  expect(asked).toEqual([60, 3, 3, 60]);
});

describe('booting', () => {
  const authorize = () => true;

  test.each([
    [undefined, '"authorize(request)"'],
    [{ path: 'ops' }, '"authorize(request)"'],
    [{ authorize: true }, 'must be a function'],
    [{ authorise: authorize }, 'Did you mean "authorize"?'],
    [{ authorize, path: ':tenant/ops' }, '"path"'],
    [{ authorize, path: '/' }, '"path"'],
    [{ authorize, challenge: 'a\r\nb' }, '"challenge"'],
  ])('forRoot(%j) is refused', (options, text) => {
    expect(() => DeemeDashboardModule.forRoot(options)).toThrow(
      expect.objectContaining(withCode('INVALID_OPTION', text)),
    );
  });

  test('a factory that gives no authorize stops the boot', async () => {
    for (const access of [{}, undefined]) {
      const dashboard = DeemeDashboardModule.forRootAsync({ useFactory: () => access });
      await expect(startApplication({ dashboard })).rejects.toMatchObject(withCode('INVALID_OPTION', 'authorize'));
    }
  });

  test('without DeemeModule it says what is missing', async () => {
    const root = rootModule([DeemeDashboardModule.forRoot({ authorize })]);
    await expect(NestFactory.create(root, { logger: false, abortOnError: false })).rejects.toMatchObject(
      withCode('INVALID_OPTION', 'DeemeModule.forRoot()'),
    );
  });

  test('the build holds every file of the page', () => {
    expect(readdirSync(new URL('../../dist/nest/dashboard/assets', import.meta.url))).toEqual(FILES);
  });
});
