import { createReadStream } from 'node:fs';
import { createInterface } from 'node:readline';
import { pipeline } from 'node:stream';
import { createGunzip } from 'node:zlib';
import { defineJob } from 'callboard';

/** How much of what it finds a search quotes, so that no file can make an answer large. */
const QUOTED = { lines: 100, characters: 500 };

/** Counts the lines of a file that match, and quotes the first. The file may be of any size, and gzipped. */
export const search = defineJob(import.meta.url, 'search', async (query: { path: string; pattern: RegExp }, ctx) => {
  const file = createReadStream(query.path);
  // An error of either stream comes out of the loop below.
  const input = query.path.endsWith('.gz') ? pipeline(file, createGunzip(), () => {}) : file;
  const first: { line: number; text: string }[] = [];
  let lines = 0;
  let matches = 0;
  try {
    for await (const text of createInterface({ input, crlfDelay: Infinity })) {
      ctx.throwIfCancelled();
      lines++;
      // Some patterns take years over one line. Then no cancel is heard, and the process is killed after the grace.
      if (!query.pattern.test(text)) continue;
      if (++matches <= QUOTED.lines) first.push({ line: lines, text: text.slice(0, QUOTED.characters) });
    }
  } finally {
    input.destroy();
  }
  return { lines, matches, first };
});
