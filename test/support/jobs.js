import { defineJob } from 'callboard';

const job = (name, body) => defineJob(import.meta.url, name, body);

export const echo = job('echo', (value) => value);
export const nap = job('nap', async (ms, ctx) => {
  await ctx.sleep(ms);
  return ms;
});
export const spin = job('spin', (_, ctx) => {
  ctx.progress('spinning');
  for (;;) ctx.throwIfCancelled();
});
export const count = job('count', function* (limit) {
  for (let n = 0; n < limit; n++) yield n;
});
