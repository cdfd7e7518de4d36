import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { fileURLToPath } from 'node:url';
import { createPostgresBackend, Queue, Worker } from 'bullmq';
import { connectCluster } from 'callboard/cluster';
import { onTestFinished } from 'vitest';
import { open } from '../support/dispatcher.ts';
import { start } from '../support/process.ts';

const NODE = fileURLToPath(new URL('fixtures/node.js', import.meta.url));

/** A process that serves the fixture's jobs with these export names. */
export function startNode(url, names, options = {}) {
  return start(process.execPath, [NODE, JSON.stringify({ url, names, ...options })]);
}

export async function serve(url, names, options = {}) {
  const node = startNode(url, names, options);
  await node.printed(/serving/);
  return node;
}

export async function client(url, options = {}) {
  const dispatcher = open();
  return Object.assign(await connectCluster(dispatcher, { url, ...options }), { dispatcher });
}

/** Bare BullMQ on a job's queue, to look behind the cluster and to act as a peer that sends no news. */
export function behind(url, job) {
  const namespace = `${new URL(url).searchParams.get('schema') ?? 'callboard'}_jobs`;
  const access = url.startsWith('postgres')
    ? [{ connection: { connectionString: url, schema: namespace } }, createPostgresBackend]
    : [{ connection: { url }, prefix: namespace }];
  const closing = (thing) => {
    onTestFinished(() => thing.close());
    return thing;
  };
  const queue = closing(new Queue(`job-${job}`, ...access));
  return Object.assign(queue, {
    size: async () => Object.values(await queue.getJobCounts()).reduce((sum, count) => sum + count),
    work: (process) => closing(new Worker(queue.name, process, ...access)),
  });
}

/** A way to the server that the test can cut and mend. */
export async function line(url) {
  const target = new URL(url);
  const sockets = new Set();
  const server = createServer((near) => {
    const far = connect(Number(target.port), target.hostname);
    for (const [from, to] of [
      [near, far],
      [far, near],
    ]) {
      sockets.add(from);
      from.on('error', () => {}).on('close', () => to.destroy());
      from.pipe(to);
    }
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const { port } = server.address();
  const cut = () => {
    server.close();
    for (const socket of sockets) socket.destroy();
  };
  onTestFinished(cut);
  return {
    url: Object.assign(new URL(url), { host: `127.0.0.1:${port}` }).href,
    cut,
    mend: () => once(server.listen(port, '127.0.0.1'), 'listening'),
  };
}
