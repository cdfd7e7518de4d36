// A step's work. Each execution has a token of its own, by which the journals tell which one was recorded.

import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { defineJob } from 'callboard';
import { note } from './journal.js';

/** `step` names the step among all runs. Its first `failures` attempts throw. */
export async function work({ step, ms = 40 * Math.random(), failures = 0 }, { idempotencyKey, attempt = 1, signal }) {
  const token = randomUUID();
  note('ran', { step, token, key: idempotencyKey, attempt });
  await sleep(ms, undefined, { signal });
  if (attempt <= failures) throw new Error('Not yet.');
  return { step, token };
}

export const workJob = defineJob(import.meta.url, 'work', work);

/** Notes that the code which asked for `step` has been given this result, on replay too. */
export function hear(step, result) {
  note('heard', { step, token: result.token });
  return result.step;
}
