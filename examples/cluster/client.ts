// Sends jobs and a workflow to the nodes, and runs nothing itself. It waits until there is a node.
//
//   node --import tsx examples/cluster/client.ts postgres://user:password@host/database

import { all, createDispatcher } from 'callboard';
import { connectCluster } from 'callboard/cluster';
import { openEngine } from 'callboard/workflow';
import { countPrimes, primesBetween } from './work.ts';

const url = process.argv[2];
if (!url) {
  console.error('Usage: client.ts POSTGRES_URL');
  process.exit(2);
}

const dispatcher = createDispatcher();
const cluster = await connectCluster(dispatcher, { url });
const counts = await all([1e3, 1e4, 1e5].map((below) => cluster.dispatch(countPrimes, below, { timeout: 60_000 })));
console.log(`Primes below 1,000, 10,000 and 100,000: ${counts.join(', ')}`);

const engine = await openEngine(dispatcher, { store: url, workflows: [primesBetween], concurrency: 0 });
const run = await engine.start(primesBetween, [100, 1_000]);
console.log(`Primes from 100 to 1,000: ${await run.result()}`);
await dispatcher.close();
