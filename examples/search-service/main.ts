// An HTTP service that searches the files of a folder, such as logs, in child processes:
//   node --import tsx examples/search-service/main.ts docs
//   curl 'http://127.0.0.1:8080/search?file=workers.md&pattern=SIGTERM'
// settings.ts has what the environment can change.

import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { createDispatcher } from 'callboard';
import { answer } from './routes.ts';
import { drain, folder, host, port, queue, workers } from './settings.ts';

// The dispatcher replaces a worker that dies, and only the search that it was running fails.
const dispatcher = createDispatcher({
  isolation: 'process',
  threads: workers,
  minThreads: workers,
  maxQueue: queue,
  recycle: { memoryMb: 256 },
  resourceLimits: { maxOldGenerationSizeMb: 512 },
});
dispatcher.on('threadStart', (pid) => console.log(`Worker ${pid} started.`));
dispatcher.on('threadExit', (pid, error) => error && console.error(`Worker ${pid} crashed. ${error.message}`));
dispatcher.on('abandoned', () => console.error('A search did not stop when asked, so its worker was killed.'));

const server = createServer(async (request, response) => {
  // A client that leaves gives up its place in the queue, or its worker.
  const client = new AbortController();
  response.on('close', () => client.abort());
  const [status, body] = await answer(dispatcher, request, client.signal);
  if (status === 503) response.setHeader('retry-after', 1);
  // A connection that was kept alive would hold up the shutdown.
  if (!server.listening) response.setHeader('connection', 'close');
  response.writeHead(status, { 'content-type': 'application/json' }).end(`${JSON.stringify(body)}\n`);
});
await once(server.listen(port, host), 'listening');
const stopping = Promise.race([once(process, 'SIGTERM'), once(process, 'SIGINT')]);
console.log(`Searching ${folder} on ${host}, port ${(server.address() as AddressInfo).port}.`);

await stopping;
server.close();
console.log('Draining.');
setTimeout(() => server.closeAllConnections(), drain).unref();
await once(server, 'close');
// No client is left to wait for whatever still runs.
await dispatcher.close({ cancel: true });
