import type { WebRequest } from './messages.js';

/** A form or a link cannot set it, and another site's script only where the application's CORS allows that. */
export const PAGE_HEADER = 'x-deeme-dashboard';

/** Whether a browser says that another origin made the request. It holds however generous the application's CORS is. */
export function isCrossOrigin({ headers }: WebRequest): boolean {
  const site = headers['sec-fetch-site'];
  if (site !== undefined) return site !== 'same-origin' && site !== 'none';
  // Over plain HTTP a browser sends only `Origin`.
  const { origin, host = headers[':authority'] } = headers;
  return origin !== undefined && (!URL.canParse(origin) || new URL(origin).host !== host);
}
