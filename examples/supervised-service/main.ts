// An HTTP service that counts primes on supervised threads:
//   node --import tsx examples/supervised-service/main.ts
//   curl 'http://127.0.0.1:8080/primes?below=1000000'

import { once } from 'node:events';
import { createServer, type IncomingMessage } from 'node:http';
import type { AddressInfo } from 'node:net';
import { CallboardError, createDispatcher, spawnPool, supervise } from 'callboard';
import { LARGEST, primes } from './primes.ts';
import { mailbox, port, threads, timeout } from './settings.ts';

type Answer = [status: number, body: object];

const FAILURES: Record<string, [status: number, error: string]> = {
  ERR_MAILBOX_FULL: [503, 'Too many requests are waiting. Try again later.'],
  ERR_THREAD_CRASHED: [503, 'The thread died while it worked on this request. Try again.'],
  ERR_ACTOR_STOPPED: [503, 'The service is stopping.'],
  ERR_TIMEOUT: [504, `There was no answer within ${timeout} ms.`],
};

const dispatcher = createDispatcher();
dispatcher.on('restart', (task, { error }) => console.error(`Restarting ${task.name}: ${error}`));

// More than 20 deaths a second is a fault that restarts will not mend.
const supervisor = supervise(dispatcher, { maxRestarts: 100, within: 5_000 });
// A timeout frees the caller. The watchdog frees the thread, if it is still at that request much later.
const pool = spawnPool(supervisor, primes, undefined, {
  size: threads,
  thread: 'dedicated',
  mailbox,
  watchdog: 2 * timeout,
});

async function answer({ method, url = '' }: IncomingMessage): Promise<Answer> {
  const [path, query] = url.split('?');
  if (method !== 'GET' || path !== '/primes') return [404, { error: 'The only route is GET /primes?below=N.' }];
  const text = new URLSearchParams(query).get('below') ?? '';
  const below = Number(text);
  if (!/^\d+$/.test(text) || below > LARGEST) {
    return [400, { error: `"below" must be a whole number from 0 to ${LARGEST}.` }];
  }
  try {
    return [200, { below, primes: await pool.askWith({ timeout }).countBelow(below) }];
  } catch (cause) {
    const code = cause instanceof CallboardError ? cause.code : undefined;
    const [status, error] = FAILURES[code ?? ''] ?? [500, 'The count failed.'];
    return [status, { error, code }];
  }
}

const server = createServer(async (request, response) => {
  const [status, body] = await answer(request);
  // A connection that was kept alive would hold up the shutdown.
  if (!server.listening) response.setHeader('connection', 'close');
  response.writeHead(status, { 'content-type': 'application/json' }).end(`${JSON.stringify(body)}\n`);
});
await once(server.listen(port, '127.0.0.1'), 'listening');
const stopping = Promise.race([once(process, 'SIGTERM'), once(process, 'SIGINT'), supervisor.task.wait()]);
console.log(`Listening on http://127.0.0.1:${(server.address() as AddressInfo).port}`);

await stopping;
server.close();
console.log('Stopping.');
// Each request in flight is answered within its timeout. Whoever is still connected after that has stalled.
const patience = dispatcher.sleep(timeout + 1_000);
patience.continueWith(() => server.closeAllConnections(), { on: 'completed' });
await once(server, 'close');
patience.cancel();
await supervisor.stop();
await dispatcher.close();

if (supervisor.task.state === 'faulted') {
  console.error(`Gave up: ${supervisor.task.error}`);
  process.exitCode = 1;
}
