import { existsSync } from 'node:fs';
import { type ResourceLimits, Worker } from 'node:worker_threads';
import { BUNDLED_MODULES, placeInBundle, USE_PLUGIN } from '../loading/module-url.js';
import type { Channel } from './channel/channel.js';
import { threadEntry } from './worker.js';

/** The code that a thread begins with: it imports the file that has `threadEntry`, and runs that. */
export function bootstrap(): string {
  const { url, name } = threadEntry;
  const place = placeInBundle(url);
  // In a bundle that was made with no plugin, that file is the application, which the thread would start again.
  if (!place && !(url.endsWith('/dist/runtime.js') && existsSync(new URL('actor-job.js', url))))
    throw new Error(`Callboard has been bundled with no code for threads. ${USE_PLUGIN}`);
  const quote = JSON.stringify;
  // A job is frozen. To look into the other exports would make `taskMachine`, and load XState.
  return `${place || process.sourceMapsEnabled ? 'process.setSourceMapsEnabled?.(true);' : ''}
    let found = await import(${quote(place?.file ?? url)});
    ${place?.key ? `found = await globalThis[Symbol.for(${quote(BUNDLED_MODULES)})][${quote(place.key)}]();` : ''}
    const frozen = Object.values({ ...found.default, ...found }).filter(Object.isFrozen);
    frozen.find((job) => job?.body && job.name === ${quote(name)}).body();`;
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
