import { createHash } from 'node:crypto';
import { closeSync, openSync, readSync } from 'node:fs';
import { defineJob } from 'callboard';

const chunk = Buffer.alloc(1 << 20);

/** Hashes a file of any size, a chunk at a time, on a worker thread. */
export const hashFile = defineJob(import.meta.url, 'hashFile', (path: Buffer, ctx) => {
  const hash = createHash('sha256');
  const file = openSync(path, 'r');
  let bytes = 0;
  try {
    for (let length = readSync(file, chunk); length > 0; length = readSync(file, chunk)) {
      ctx.throwIfCancelled();
      hash.update(chunk.subarray(0, length));
      bytes += length;
    }
  } finally {
    closeSync(file);
  }
  return { digest: hash.digest('hex'), bytes };
});
