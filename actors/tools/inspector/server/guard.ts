import { createHash, timingSafeEqual } from 'node:crypto';
import type { IncomingMessage } from 'node:http';
import { isIP } from 'node:net';

const LARGEST_BODY = 64 * 1024;

/** A request that gets this status and message instead of an answer. */
export class Refusal extends Error {
  constructor(
    readonly status: number,
    message: string,
  ) {
    super(message);
  }
}

/** Digests have one length, which `timingSafeEqual` needs. */
const digest = (text: string): Buffer => createHash('sha256').update(text).digest();

/** A foreign site can point a name of its own at this machine, but not an address. Any port will do, for tunnels. */
function isOurs(header: string, host: string): boolean {
  const [, v6, name] = /^(?:\[([\da-f:.]+)\]|([\w.-]+))(?::\d+)?$/.exec(header.toLowerCase()) ?? [];
  return isIP(v6 ?? name ?? '') !== 0 || name === 'localhost' || name === host.toLowerCase();
}

/** Gives the request's URL if it may be answered. */
export function admit({ headers, url = '' }: IncomingMessage, host: string, token: string): URL {
  if (!isOurs(headers.host ?? '', host)) {
    throw new Refusal(403, 'The inspector does not answer to this host name. Use its address, or localhost.');
  }
  if (headers.origin !== undefined && headers.origin !== `http://${headers.host}`) {
    throw new Refusal(403, 'The inspector answers only its own page.');
  }
  if (!url.startsWith('/')) throw new Refusal(400, 'The request has no path.');
  const parsed = new URL(`http://inspector${url}`);
  if (!timingSafeEqual(digest(parsed.searchParams.get('token') ?? ''), digest(token))) {
    throw new Refusal(
      401,
      "The token is missing or wrong. Open the inspector's whole URL, which is new at each start.",
    );
  }
  return parsed;
}

/** The JSON object that a request carries. */
export async function readBody(request: IncomingMessage): Promise<Record<string, unknown>> {
  if (!/^application\/json\s*(;|$)/i.test(request.headers['content-type'] ?? '')) {
    throw new Refusal(415, 'The body must be application/json.');
  }
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of request.iterator({ destroyOnReturn: false }) as AsyncIterable<Buffer>) {
    if ((size += chunk.length) > LARGEST_BODY)
      throw new Refusal(413, `The request is over ${LARGEST_BODY / 1024} KiB.`);
    chunks.push(chunk);
  }
  let body: unknown;
  try {
    body = JSON.parse(Buffer.concat(chunks).toString());
  } catch {
    throw new Refusal(400, 'The body is not JSON.');
  }
  if (typeof body !== 'object' || body === null) throw new Refusal(400, 'The body must be a JSON object.');
  return body as Record<string, unknown>;
}
