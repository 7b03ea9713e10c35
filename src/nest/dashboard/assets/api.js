const BASE = new URL('api/', import.meta.url);

/** A change may take long. A read that does is given up, so that stale figures do not pass for live ones. */
const READ_TIMEOUT = 60_000;

/** Servers and proxies refuse much longer addresses. */
const LONGEST_IDS = 3000;

async function call(name, entries, options) {
  const url = new URL(`${name}?${new URLSearchParams(entries)}`, BASE);
  // `fetch` refuses an address with a password in it. The browser remembers the one that opened the page.
  url.username = url.password = '';
  const response = await fetch(url, { headers: { 'x-deeme-dashboard': '1' }, ...options }).catch(() => {
    throw new Error('The application does not answer.');
  });
  const body = await response.json().catch(() => undefined);
  if (response.ok && body) return body;
  throw new Error(body?.message ?? `The answer (status ${response.status}) is not the dashboard's. Reload the page.`);
}

export function read(name, values = {}) {
  return call(name, values, { signal: AbortSignal.timeout(READ_TIMEOUT) });
}

/** Resolves to how many things it changed. */
export async function change(name, { ids = [], ...values }) {
  const left = [...ids];
  let changed = 0;
  do {
    const query = new URLSearchParams(values);
    const limit = String(query).length + LONGEST_IDS;
    while (left.length > 0 && String(query).length < limit) query.append('id', left.shift());
    changed += (await call(name, query, { method: 'POST' })).changed;
  } while (left.length > 0);
  return changed;
}
