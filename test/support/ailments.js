// Jobs that hold their thread up, in ways that those who watch it must see through.

import { execFileSync } from 'node:child_process';
import { defineJob } from 'callboard';

/** Takes that many megabytes, reports its process's id, and never lets its event loop turn. */
export const hog = defineJob(import.meta.url, 'hog', (megabytes, ctx) => {
  globalThis.hoard = Buffer.alloc(megabytes * 2 ** 20, 1);
  ctx.progress(process.pid);
  for (;;) ctx.throwIfCancelled();
});

/** Stays in one native call for as long as the named pipe is open. */
export const blockOn = defineJob(import.meta.url, 'blockOn', (path) => void execFileSync('cat', [path]));
