// The entry of every worker thread and process.

import { workerData } from 'node:worker_threads';
import { type Channel, Notice } from './channel/channel.js';
import { SharedUplink } from './channel/uplink.js';
import { defineJob } from './job.js';
import { JobServer } from './job-server.js';
import { SocketUplink } from './process/socket-uplink.js';
import { isJobProcess } from './whereabouts.js';

function serve(): void {
  const server = new JobServer(isJobProcess ? new SocketUplink() : new SharedUplink(workerData.callboard as Channel));

  // Node's own way to the main thread's streams is slower than our reports and is cut off by terminate(),
  // so a job's last lines would come after its result, or never.
  for (const [stream, notice] of [
    [process.stdout, Notice.Stdout],
    [process.stderr, Notice.Stderr],
  ] as const) {
    Reflect.set(stream, '_writev', null);
    stream._write = (chunk: string | Uint8Array, encoding, done): void => {
      server.notify(notice, typeof chunk === 'string' ? Buffer.from(chunk, encoding) : chunk);
      done();
    };
  }

  // Through the reports too, so that the error arrives whole, and a dispatcher in waitSync hears of it.
  process.on('uncaughtExceptionMonitor', (error) => {
    if (process.listenerCount('uncaughtException') === 0) server.notifyOfError(Notice.Uncaught, error);
  });
  if (!isJobProcess) process.on('exit', (code) => server.notify(Notice.Exit, code));

  server.start();
}

/** A job in form only, so that it is found, and carried into a bundle, as jobs are. */
export const threadEntry = defineJob(import.meta.url, 'thread', serve);
