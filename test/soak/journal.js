// What each node has seen, in a file of its own. A line is written before whatever follows it can be killed.

import { appendFileSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';

/** In milliseconds, on a clock that all processes of the machine share and that nobody sets. */
export const now = () => Number(process.hrtime.bigint() / 1_000n) / 1_000;

export function note(event, fields) {
  const line = JSON.stringify({ event, at: now(), pid: process.pid, ...fields });
  appendFileSync(join(process.env.SOAK_JOURNALS, String(process.pid)), `\n${line}`);
}

/** All nodes' lines, in the order of time. A kill may have cut one short. */
export function readJournals(folder) {
  const lines = readdirSync(folder).flatMap((name) => readFileSync(join(folder, name), 'utf8').split('\n'));
  return lines
    .filter((line) => line.endsWith('}'))
    .map((line) => JSON.parse(line))
    .sort((a, b) => a.at - b.at);
}
