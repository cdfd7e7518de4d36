import { defineJob } from 'callboard';
import { defineWorkflow } from 'callboard/workflow';

export const countPrimes = defineJob(import.meta.url, 'countPrimes', (below: number, ctx) => {
  let count = 0;
  for (let n = 2; n < below; n++) {
    ctx.throwIfCancelled();
    let divisor = 2;
    while (divisor * divisor <= n && n % divisor !== 0) divisor++;
    if (divisor * divisor > n) count++;
  }
  return count;
});

export const primesBetween = defineWorkflow('primesBetween', async ([from, to]: [number, number], wf) => {
  const [low, high] = await Promise.all([wf.dispatch(countPrimes, from), wf.dispatch(countPrimes, to)]);
  return high - low;
});
