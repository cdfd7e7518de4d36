import { createRequire } from 'node:module';
import { pathToFileURL } from 'node:url';
import { type ResourceLimits, Worker } from 'node:worker_threads';
import type { Channel } from './channel/channel.js';

function bootstrap(): string {
  const here = import.meta.url;
  if (!here.endsWith('.ts')) return `import ${JSON.stringify(new URL('./worker.js', here))};`;
  // The package is being run from its source, so the thread needs a loader for its own entry.
  const require = createRequire(here);
  const entry = require('tsx/package.json').exports['./esm/api'].import.default;
  const tsx = JSON.stringify(new URL(entry, pathToFileURL(require.resolve('tsx/package.json'))));
  return `(await import(${tsx})).register(); await import(${JSON.stringify(new URL('./worker.ts', here))});`;
}

/** Starts a worker thread on that channel. */
export function startWorker(channel: Channel, resourceLimits: ResourceLimits | undefined): Worker {
  // A file as the entry is refused if the process was started with --input-type, which threads inherit.
  const entry = new URL(`data:text/javascript,${encodeURIComponent(bootstrap())}`);
  return new Worker(entry, {
    name: 'callboard',
    workerData: { callboard: channel },
    transferList: [channel.port, channel.controlPort, channel.lifeline],
    ...(resourceLimits && { resourceLimits }),
  });
}
