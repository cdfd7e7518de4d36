// A real service would also check each webhook's signature, and who may see a tenant's runs.

import { readFileSync } from 'node:fs';
import type { IncomingMessage, ServerResponse } from 'node:http';
import { json } from 'node:stream/consumers';
import type { Engine } from 'callboard/workflow';
import { listen } from './listen.ts';
import type { WebhookEvent } from './workflows.ts';

const PAGE = readFileSync(new URL('page.html', import.meta.url));

const isName = (value: unknown) => typeof value === 'string' && /^[\w-]{1,64}$/.test(value);

async function readEvent(request: IncomingMessage): Promise<WebhookEvent | undefined> {
  if (!request.headers['content-type']?.startsWith('application/json')) return undefined;
  const { id, tenant, contacts } = Object(await json(request).catch(() => undefined));
  const isValid = isName(id) && isName(tenant) && Array.isArray(contacts) && contacts.every(isName);
  return isValid ? { id, tenant, contacts } : undefined;
}

async function accept(engine: Engine, request: IncomingMessage, response: ServerResponse) {
  const event = await readEvent(request);
  if (!event) return response.writeHead(400).end('Send { id, tenant, contacts } as JSON, with plain words for names.');
  const { id, tenant } = event;
  // A duplicate has the same id, and so is the same run. The sender hears 202 only once that is stored.
  const run = await engine.start('handle-event', event, { id: `${tenant}/${id}`, tags: { tenant } });
  return response.writeHead(202).end(run.id);
}

/** Server-sent events. A browser that has lost the connection makes another, and gets all values again. */
async function streamProgress(engine: Engine, id: string, response: ServerResponse) {
  const run = await engine.get(id);
  if (!run) return response.writeHead(404).end();
  const values = run.progress();
  response.on('close', () => values.return?.());
  response.writeHead(200, { 'content-type': 'text/event-stream' }).write('retry: 500\n\n');
  for await (const value of values) response.write(`data: ${JSON.stringify(value)}\n\n`);
  return response.end(`event: end\ndata: ${await run.status()}\n\n`);
}

export function serveWebhooks(engine: Engine, port: number): Promise<string> {
  return listen(port, async (request, response) => {
    const { pathname, searchParams } = new URL(request.url ?? '/', 'http://127.0.0.1');
    switch (`${request.method} ${pathname}`) {
      case 'POST /events':
        return accept(engine, request, response);
      case 'GET /progress':
        return streamProgress(engine, searchParams.get('run') ?? '', response);
      case 'GET /runs': {
        const tenant = searchParams.get('tenant');
        const runs = await engine.list({ workflow: 'handle-event', tags: tenant ? { tenant } : undefined });
        return response.writeHead(200, { 'content-type': 'application/json' }).end(JSON.stringify(runs));
      }
      case 'GET /':
        return response.writeHead(200, { 'content-type': 'text/html; charset=utf-8' }).end(PAGE);
      default:
        return response.writeHead(404).end();
    }
  });
}
