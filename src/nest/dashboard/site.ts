import { DeemeError } from '../../emitter/deeme-error.js';
import type { Assets } from './assets.js';
import { isCrossOrigin, PAGE_HEADER } from './cross-site.js';
import type { DashboardApi } from './dashboard-api.js';
import type { DashboardAccess } from './dashboard-options.js';
import { json, type Reply, type WebRequest } from './messages.js';

const STATUS_OF: Readonly<Record<string, number>> = {
  INVALID_ARGUMENT: 400,
  INVALID_OPTION: 400,
  CROSS_SITE: 403,
  NOT_FOUND: 404,
  SUBSCRIPTION_IN_USE: 409,
  CLOSED: 503,
  UNREACHABLE: 503,
};

/** Every request comes through here, and is authorized before anything else is looked at. */
export class Site {
  constructor(
    private readonly access: DashboardAccess,
    private readonly assets: Assets,
    private readonly api: DashboardApi,
  ) {}

  file(request: WebRequest): Promise<Reply> {
    return this.ifAuthorized(request, () => this.assets.reply(request));
  }

  /** Arguments come in the query, so the application's body parsers and pipes play no part. */
  call(kind: 'read' | 'change', request: WebRequest): Promise<Reply> {
    return this.ifAuthorized(request, async () => {
      if (isCrossOrigin(request) || (kind === 'change' && request.headers[PAGE_HEADER] === undefined)) {
        throw new DeemeError(
          'CROSS_SITE',
          `Only the dashboard's own page may make this request. A script must send the header "${PAGE_HEADER}", ` +
            'and a proxy must pass "Host" on.',
        );
      }
      const query = new URLSearchParams(/\?.*/s.exec(request.url)?.[0]);
      return json(200, await this.api[kind](request.params.name!, query));
    });
  }

  /** What `authorize` throws goes to the application's exception filters. */
  private async ifAuthorized(request: WebRequest, answer: () => Reply | Promise<Reply>): Promise<Reply> {
    const { challenge } = this.access;
    if ((await this.access.authorize(request)) !== true) {
      const refusal = { code: 'NOT_AUTHORIZED', message: 'This request may not use the dashboard. Sign in first.' };
      return challenge ? json(401, refusal, { 'WWW-Authenticate': challenge }) : json(403, refusal);
    }
    try {
      return await answer();
    } catch (error) {
      if (!(error instanceof DeemeError)) throw error;
      return json(STATUS_OF[error.code] ?? 500, { code: error.code, message: error.message });
    }
  }
}
