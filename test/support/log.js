// A list in a file, through which a test and its jobs meet under either isolation. What is appended survives a crash.

import { appendFileSync, existsSync, readFileSync } from 'node:fs';
import { setTimeout } from 'node:timers/promises';

const inMemory = [];

/** A log for a simulation, whose threads share this module. */
export const logInMemory = () => inMemory.push([]) - 1;

export function append(log, entry) {
  if (typeof log === 'number') inMemory[log].push(entry);
  else appendFileSync(log, `${JSON.stringify(entry)}\n`);
}

export function entriesOf(log) {
  if (typeof log === 'number') return [...inMemory[log]];
  const lines = existsSync(log) ? readFileSync(log, 'utf8').split('\n') : [];
  return lines.slice(0, -1).map((line) => JSON.parse(line));
}

export async function until(log, entry) {
  while (!entriesOf(log).includes(entry)) await setTimeout(1);
}

export function blockUntil(log, entry) {
  const never = new Int32Array(new SharedArrayBuffer(4));
  while (!entriesOf(log).includes(entry)) Atomics.wait(never, 0, 0, 1);
}
