import { createHash } from 'node:crypto';
import { readdir, readFile } from 'node:fs/promises';
import { extname } from 'node:path';
import { DeemeError } from '../../emitter/deeme-error.js';
import { type Reply, reply, type WebRequest } from './messages.js';

const FOLDER = new URL('assets/', import.meta.url);

const TYPES: Readonly<Record<string, string>> = {
  '.css': 'text/css',
  '.js': 'text/javascript',
  '.svg': 'image/svg+xml',
};

function fileReply(name: string, text: string): Reply {
  const ETag = `"${createHash('sha256').update(text).digest('base64url').slice(0, 22)}"`;
  return reply(200, TYPES[extname(name)]!, text, { ETag, 'Cache-Control': 'private, no-cache' });
}

/** The page and its files, read once at boot. A request can name only these, and never a path. */
export class Assets {
  private constructor(
    private readonly page: string,
    private readonly files: ReadonlyMap<string, Reply>,
    private readonly mountedAs: string,
  ) {}

  /** `mountedAs` is the last segment of the dashboard's path. */
  static async load(mountedAs: string): Promise<Assets> {
    const read = (name: string): Promise<string> => readFile(new URL(name, FOLDER), 'utf8');
    try {
      const names = (await readdir(FOLDER)).filter((name) => extname(name) in TYPES);
      const files = await Promise.all(names.map(async (name) => [name, fileReply(name, await read(name))] as const));
      // Named in the page, all modules load in one round trip instead of one for each level of imports.
      const preloads = names.filter((name) => name.endsWith('.js'));
      const links = preloads.map((name) => `<link rel="modulepreload" href="./${name}" />`).join('');
      return new Assets((await read('index.html')).replace('</head>', `${links}</head>`), new Map(files), mountedAs);
    } catch (cause) {
      const message =
        "The dashboard's files cannot be read. If the application is bundled, keep nestjs-deeme external.";
      throw new DeemeError('ASSETS_MISSING', message, { cause });
    }
  }

  reply({ url, params, headers }: WebRequest): Reply {
    if (!params.file) {
      // Addresses are relative, so they hold under any prefix and behind a proxy.
      const isInFolder = url.split('?')[0]!.endsWith('/');
      return reply(200, 'text/html', isInFolder ? this.page : this.page.replaceAll('="./', `="./${this.mountedAs}/`));
    }
    const file = this.files.get(params.file);
    if (!file) throw new DeemeError('NOT_FOUND', 'The dashboard has no such file. Reload the page.');
    return headers['if-none-match'] === file.headers.ETag ? { ...file, status: 304, body: '' } : file;
  }
}
