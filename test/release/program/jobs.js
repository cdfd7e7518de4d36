import { BroadcastChannel } from 'node:worker_threads';
import { defineJob } from 'callboard';
import { isWriting } from './world.js';

export const JOB_CHANNEL = 'jobs of stored runs';

/** Says whether it ran before or after the fixture was written. The writer hears of one that hangs by the channel. */
export const double = defineJob(import.meta.url, 'double', async ({ n, hangs }, ctx) => {
  const call = { attempt: ctx.attempt, idempotencyKey: ctx.idempotencyKey };
  if (isWriting && hangs) {
    new BroadcastChannel(JOB_CHANNEL).postMessage(call);
    await new Promise(() => {});
  }
  return { text: `${2 * n} ${isWriting ? 'recorded' : 'resumed'}`, call };
});
