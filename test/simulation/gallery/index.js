// Bugs in plain async code that knows nothing of Callboard. The tests and the benchmark both search them.

import { readdirSync } from 'node:fs';

/**
 * Each other file here exports one of these as its default.
 *
 * @typedef {object} Bug
 * @property {string} name
 * @property {RegExp} symptom Matches the message of the failure.
 * @property {object} [options] What `explore` needs to see it: `globals` for timers and clocks, and `faults`.
 * @property {Function} broken
 * @property {Function} fixed
 * @property {(code: Function, remote: Function) => Promise<void>} scenario Uses `broken` or `fixed`, and throws if it
 *   goes wrong. `remote(target, options)` is `withLatency` without its scope, or what a rival has in its place.
 */

const files = readdirSync(new URL('.', import.meta.url)).filter((file) => file !== 'index.js');

/** @type {Bug[]} */
export const gallery = await Promise.all(
  files.sort().map(async (file) => (await import(new URL(file, import.meta.url).href)).default),
);
