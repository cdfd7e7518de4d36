import { existsSync, realpathSync, statSync } from 'node:fs';
import { availableParallelism } from 'node:os';

function refuse(problem: string): never {
  console.error(problem);
  process.exit(2);
}

/** A whole number from the environment. */
function setting(name: string, fallback: number, least: number, most: number): number {
  const text = process.env[name] ?? String(fallback);
  if (/^\d+$/.test(text) && Number(text) >= least && Number(text) <= most) return Number(text);
  refuse(`${name} must be a whole number from ${least} to ${most}, not "${text}".`);
}

function folderArgument(path: string | undefined): string {
  if (path === undefined) refuse('Give the folder to search as the argument.');
  if (!existsSync(path) || !statSync(path).isDirectory()) refuse(`"${path}" is not a folder.`);
  return realpathSync.native(path);
}

export const folder = folderArgument(process.argv[2]);
/** The service asks nobody who they are, so put it behind something that does before you change this. */
export const host = process.env.BIND || '127.0.0.1';
export const port = setting('PORT', 8080, 0, 65_535);
export const workers = setting('WORKERS', availableParallelism(), 1, 1_024);
/** How many searches may wait for a worker. */
export const queue = setting('QUEUE', 4 * workers, 1, 1_000_000);
/** How many milliseconds a search may run. */
export const timeout = setting('TIMEOUT', 10_000, 1, 3_600_000);
/** How many milliseconds a shutdown waits for the requests that were accepted. */
export const drain = setting('DRAIN', 20_000, 0, 3_600_000);
