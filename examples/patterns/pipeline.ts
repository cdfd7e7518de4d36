// Downloads pages from a loopback server in parallel, counts their paragraphs on threads, and joins the counts.
// Run it with: node --import tsx examples/patterns/pipeline.ts

import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { all, createDispatcher, createSemaphore, fromCallback, fromEvent, type Scope, type Task } from 'callboard';
import { countParagraphs } from './jobs.ts';

const dispatcher = createDispatcher();

// Page n has n paragraphs.
const server = createServer(({ url = '' }, response) => response.end('<p>Text.</p>'.repeat(Number(url.slice(1)))));
await fromEvent(dispatcher, server.listen(0, '127.0.0.1'), 'listening');
const { port } = server.address() as AddressInfo;
const urls = Array.from({ length: 8 }, (_, index) => `http://127.0.0.1:${port}/${index + 1}`);

const connections = createSemaphore(4, { name: 'connections' });

function download(scope: Scope, url: string): Task<string> {
  return connections.run(scope, async ({ signal }) => {
    const response = await fetch(url, { signal });
    if (!response.ok) throw new Error(`${url} answered with ${response.status}.`);
    return response.text();
  });
}

try {
  // Each page is counted as soon as it is there. If one fails, all() cancels the rest.
  const counts = await all(
    urls.map((url) => dispatcher.run(async (ctx) => ctx.dispatch(countParagraphs, await download(ctx, url)))),
  );
  console.log(`${counts.join(' + ')} = ${counts.reduce((sum, count) => sum + count)} paragraphs`);
} finally {
  await fromCallback(dispatcher, (closed) => server.close(closed));
  await dispatcher.close();
}
