// A node that serves jobs and workflows. Start as many as you like, on any machines. Ctrl-C drains it.
//
//   node --import tsx examples/cluster/node.ts postgres://user:password@host/database

import { once } from 'node:events';
import { createDispatcher } from 'callboard';
import { serveJobs } from 'callboard/cluster';
import { openEngine } from 'callboard/workflow';
import { countPrimes, primesBetween } from './work.ts';

const url = process.argv[2];
if (!url) {
  console.error('Usage: node.ts POSTGRES_URL');
  process.exit(2);
}

const stopped = Promise.race([once(process, 'SIGINT'), once(process, 'SIGTERM')]);
const dispatcher = createDispatcher();
const server = await serveJobs(dispatcher, { url, jobs: [countPrimes] });
const engine = await openEngine(dispatcher, { store: url, workflows: [primesBetween] });
console.log('Serving.');

await stopped;
await Promise.all([server.close(), engine.close()]);
await dispatcher.close();
