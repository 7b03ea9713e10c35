import { usageError } from './command.js';

/** The same URI for another database. Its user is still looked up where it was. */
export function withDatabase(uri: string, name: string | undefined): string {
  if (name === undefined) return uri;
  if (!/^[^\s/\\."$\0]{1,63}$/.test(name)) throw usageError('Option --db needs the name of a database.');
  const [, server, former, query = ''] = /^(mongodb(?:\+srv)?:\/\/[^/?]+)\/?([^?]*)\??(.*)$/s.exec(uri) ?? [];
  if (server === undefined) return uri;
  const namesSource = /(^|&)(authSource=|authMechanism=(?!SCRAM))/i.test(query);
  const options = server.includes('@') && !namesSource ? [query, `authSource=${former || 'admin'}`] : [query];
  return `${server}/${encodeURIComponent(name)}?${options.filter(Boolean).join('&')}`;
}
