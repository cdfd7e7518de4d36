// Prints the rates of a virtual object of Restate. It needs Node 24, and a network of its own, since its ports are fixed.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { Agent, request } from 'node:http';
import { createServer } from 'node:http2';
import { createRequire } from 'node:module';
import { setTimeout } from 'node:timers/promises';
import { createEndpointHandler, object } from '@restatedev/restate-sdk';
import { measureCalls } from './traffic.js';

const PORTS = { ingress: 8080, admin: 9070, service: 9080 };
const STARTUP_LIMIT = 60_000;
const agent = new Agent({ keepAlive: true });

async function post(port, path, body) {
  const headers = body ? { 'content-type': 'application/json' } : {};
  const call = request({ host: '127.0.0.1', port, path, method: 'POST', agent, headers });
  const [response] = await once(call.end(JSON.stringify(body)), 'response');
  const text = (await response.toArray()).join('');
  if (response.statusCode >= 300) throw new Error(`Restate answered ${response.statusCode}: ${text}`);
  return JSON.parse(text);
}

async function onceReady(call) {
  for (const end = Date.now() + STARTUP_LIMIT; ; await setTimeout(200)) {
    try {
      return await call();
    } catch (error) {
      if (Date.now() > end) throw error;
    }
  }
}

const counter = object({
  name: 'counter',
  handlers: {
    async add(ctx) {
      const count = ((await ctx.get('count')) ?? 0) + 1;
      ctx.set('count', count);
      return count;
    },
  },
});
createServer(createEndpointHandler({ services: [counter], logger() {} })).listen(PORTS.service, '127.0.0.1');

const program = `@restatedev/restate-server-${process.platform}-${process.arch}/bin/restate-server`;
const server = spawn(createRequire(import.meta.url).resolve(program), {
  cwd: process.argv[2],
  stdio: 'ignore',
  env: { ...process.env, RESTATE_BIND_IP: '127.0.0.1', RESTATE_DISABLE_TELEMETRY: 'true', DO_NOT_TRACK: 'true' },
});
try {
  const add = (key) => post(PORTS.ingress, `/counter/${key}/add`);
  await onceReady(() => post(PORTS.admin, '/deployments', { uri: `http://127.0.0.1:${PORTS.service}` }));
  await onceReady(() => add('first'));
  console.log(JSON.stringify(await measureCalls(add)));
} finally {
  server.kill('SIGKILL');
  await once(server, 'exit');
}
process.exit();
