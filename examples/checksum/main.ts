// Hashes every file under a directory on worker threads: npm start -- [DIR] [--out FILE]

import { writeFile } from 'node:fs/promises';
import { createDispatcher } from 'callboard';
import { bytesOf, manifest, nameOf, walk } from './files.ts';
import { hashFile } from './hash.ts';
import { clearBar, drawBar, readArguments } from './terminal.ts';

const { dir, out } = readArguments();
const root = nameOf(dir);
const dispatcher = createDispatcher({ maxQueue: 4096 });
const began = dispatcher.now();
const digests = new Map<string, string>();
let bytes = 0;

function fail(what: string, error: unknown): void {
  clearBar();
  console.error(`Cannot ${what}: ${(error as NodeJS.ErrnoException).code ?? error}`);
  process.exitCode = 1;
}
const unreadable = (name: string, error: unknown): void => fail(`read ${JSON.stringify(`${bytesOf(name)}`)}`, error);

// The task ends after every job that it started, and cancelling it cancels them all.
const checksum = dispatcher.run(async (ctx) => {
  const names: string[] = [];
  for await (const name of walk(root, unreadable)) {
    ctx.throwIfCancelled();
    if (`${root}/${name}` !== nameOf(out ?? '')) names.push(name);
  }
  for (const name of names) {
    await dispatcher.ready();
    ctx.throwIfCancelled();
    ctx.dispatch(hashFile, bytesOf(`${root}/${name}`)).continueWith((job) => {
      if (job.state === 'faulted') return unreadable(name, job.error);
      digests.set(name, job.result.digest);
      bytes += job.result.bytes;
      drawBar(digests.size, names.length);
    });
  }
});
process.on('SIGINT', () => checksum.cancel());

await checksum.wait();
await dispatcher.close();
clearBar();

if (checksum.cancelRequested) {
  console.error(`Cancelled after ${digests.size} files.`);
  process.exitCode = 130;
} else {
  await checksum;
  if (out) await writeFile(out, manifest(digests)).catch((error) => fail(`write ${out}`, error));
  const duplicates = digests.size - new Set(digests.values()).size;
  const seconds = ((dispatcher.now() - began) / 1000).toFixed(2);
  console.log(`${digests.size} files, ${bytes} bytes, ${duplicates} duplicates, ${seconds} s`);
}
