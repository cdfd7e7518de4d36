import { readFile } from 'node:fs/promises';
import type { IncomingMessage, ServerResponse } from 'node:http';
import { messageOf } from '../../../../core/index.js';
import { admit, Refusal, readBody } from './guard.js';
import type { Routes } from './routes.js';
import { clip } from './text.js';

const HEADERS = {
  'content-security-policy': [
    "default-src 'none'",
    "script-src 'self'",
    "style-src 'self'",
    "img-src 'self'",
    "connect-src 'self'",
    "base-uri 'none'",
    "form-action 'none'",
    "frame-ancestors 'none'",
    "require-trusted-types-for 'script'",
  ].join('; '),
  'cache-control': 'no-store',
  'cross-origin-resource-policy': 'same-origin',
  'referrer-policy': 'same-origin',
  'x-content-type-options': 'nosniff',
};
const FILES = [
  ['/', 'index.html', 'text/html'],
  ['/page.js', 'page.js', 'text/javascript'],
  ['/page.css', 'page.css', 'text/css'],
  ['/icon.svg', 'icon.svg', 'image/svg+xml'],
] as const;
const STATUSES: Record<string, number> = {
  ERR_UNKNOWN_RUN: 404,
  ERR_RUN_CONFLICT: 409,
  ERR_CLOSED: 409,
  ERR_MAILBOX_FULL: 409,
  ERR_NOT_STORABLE: 400,
};

interface Content {
  readonly type: string;
  readonly text: string;
}

function statusOf(error: unknown): number {
  if (error instanceof Refusal) return error.status;
  if (error instanceof TypeError || error instanceof RangeError) return 400;
  return STATUSES[Object(error).code] ?? 500;
}

/** The page's files by path, from beside the bundle. The page needs the token to ask for its own parts. */
export async function loadPage(token: string): Promise<Map<string, Content>> {
  const files = new Map<string, Content>();
  for (const [path, name, type] of FILES) {
    const text = await readFile(new URL(`inspector-page/${name}`, import.meta.url), 'utf8').catch((cause) => {
      throw new Error(`The inspector's page is missing. In a bundle, leave "callboard" external.`, { cause });
    });
    files.set(path, { type, text: path === '/' ? text.replaceAll('THE_TOKEN', token) : text });
  }
  return files;
}

/** Answers requests: with a file, with JSON, or with a refusal in plain text. */
export class Site {
  constructor(
    private readonly host: string,
    private readonly token: string,
    private readonly files: Map<string, Content>,
    private readonly routes: Routes,
  ) {}

  readonly serve = async (request: IncomingMessage, response: ServerResponse): Promise<void> => {
    let [status, content]: [number, Content?] = [200];
    try {
      content = await this.answer(request);
    } catch (error) {
      status = statusOf(error);
      content = { type: 'text/plain', text: clip(messageOf(error), 1_000) };
    }
    // What is left of a refused body is dropped, so that its sender gets to read the answer.
    request.resume();
    response.writeHead(status, { ...HEADERS, 'content-type': `${content.type}; charset=utf-8` }).end(content.text);
  };

  private async answer(request: IncomingMessage): Promise<Content> {
    const { pathname, searchParams } = admit(request, this.host, this.token);
    const [file, read, act] = [this.files.get(pathname), this.routes.reads[pathname], this.routes.actions[pathname]];
    if (!file && !read && !act) throw new Refusal(404, 'The inspector has no such page.');
    const method = act ? 'POST' : 'GET';
    if (request.method !== method) throw new Refusal(405, `This path takes only ${method}.`);
    if (file) return file;
    const result = await (act ? act(await readBody(request)) : read?.(searchParams));
    return { type: 'application/json', text: JSON.stringify(result ?? null) };
  }
}
