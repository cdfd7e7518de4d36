// The entry of every worker thread.

import { workerData } from 'node:worker_threads';
import { inheritToolchain } from '../loading/import-module.js';
import type { Toolchain } from '../loading/toolchain.js';
import { type Channel, Notice } from './channel/channel.js';
import { defineJob } from './job.js';
import { JobServer } from './job-server.js';

function serve(): void {
  const { callboard, toolchain } = workerData as { callboard: Channel; toolchain: Toolchain | undefined };
  inheritToolchain(toolchain);
  const server = new JobServer(callboard);

  // Node's own way to the main thread's streams is slower than our reports and is cut off by terminate(),
  // so a job's last lines would come after its result, or never.
  for (const [stream, notice] of [
    [process.stdout, Notice.Stdout],
    [process.stderr, Notice.Stderr],
  ] as const) {
    stream._writev = (chunks, done): void => {
      for (const { chunk, encoding } of chunks) {
        server.notify(notice, typeof chunk === 'string' ? Buffer.from(chunk, encoding) : chunk);
      }
      done();
    };
  }

  // Through the reports too, so that the error arrives whole, and a dispatcher in waitSync hears of it.
  process.on('uncaughtExceptionMonitor', (error) => {
    if (process.listenerCount('uncaughtException') > 0) return;
    try {
      server.notify(Notice.Uncaught, error);
    } catch {
      server.notify(Notice.Uncaught, String(error));
    }
  });
  process.on('exit', (code) => server.notify(Notice.Exit, code));

  server.start();
}

/** A job in form only, so that it is found, and carried into a bundle, as jobs are. */
export const threadEntry = defineJob(import.meta.url, 'thread', serve);
