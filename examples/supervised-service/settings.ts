import { availableParallelism } from 'node:os';

/** A whole number from the environment. Exits with 2 if it is something else. */
function setting(name: string, fallback: number, least: number, most: number): number {
  const text = process.env[name] ?? String(fallback);
  if (/^\d+$/.test(text) && Number(text) >= least && Number(text) <= most) return Number(text);
  console.error(`${name} must be a whole number from ${least} to ${most}, not "${text}".`);
  process.exit(2);
}

export const port = setting('PORT', 8080, 0, 65_535);
export const threads = setting('THREADS', availableParallelism(), 1, 1_024);
/** How many requests may wait for each thread. */
export const mailbox = setting('MAILBOX', 16, 1, 1_000_000);
/** How many milliseconds a request may take, waiting included. */
export const timeout = setting('TIMEOUT', 5_000, 1, 3_600_000);
